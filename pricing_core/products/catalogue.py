"""Every kind of trade, and what values it. A new product is a module of its own and its lines here."""

from typing import Annotated, Any

from pydantic import Field

from pricing_core.losses.model import Model
from pricing_core.products.basket import BasketValuer, NthToDefault
from pricing_core.products.bond import Bond, BondValuer
from pricing_core.products.cds import Cds, CdsValuer
from pricing_core.products.cds_option import CdsOption, CdsOptionValuer
from pricing_core.products.index import Index
from pricing_core.products.index_option import IndexOption, IndexOptionValuer
from pricing_core.products.leveraged import LeveragedSuperSenior, LeveragedValuer
from pricing_core.products.pool_swaps import PoolSwapValuer
from pricing_core.products.tranche import Tranche
from pricing_core.products.tranche_option import TrancheOption, TrancheOptionValuer
from pricing_core.products.valuer import Valuer

Trade = Annotated[
    Tranche | Index | Cds | Bond | NthToDefault | TrancheOption | LeveragedSuperSenior | IndexOption | CdsOption,
    Field(discriminator="type"),
]

VALUERS: dict[str, type[Valuer[Any]]] = {
    "tranche": PoolSwapValuer,
    "index": PoolSwapValuer,
    "cds": CdsValuer,
    "bond": BondValuer,
    "nth_to_default": BasketValuer,
    "tranche_option": TrancheOptionValuer,
    "leveraged_super_senior": LeveragedValuer,
    "index_option": IndexOptionValuer,
    "cds_option": CdsOptionValuer,
}


def products_of(model: type[Model]) -> list[str]:
    """The trade types that can be priced with a model."""
    return [name for name, valuer in VALUERS.items() if valuer.ability is None or issubclass(model, valuer.ability)]
