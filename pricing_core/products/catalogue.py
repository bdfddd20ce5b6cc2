"""Every kind of trade, and what values it."""

from typing import Annotated, Any

from pydantic import Field

from pricing_core.losses.model import Model
from pricing_core.products.baskets import BasketValuer
from pricing_core.products.dynamic.leveraged import LeveragedValuer
from pricing_core.products.dynamic.options import OptionValuer
from pricing_core.products.dynamic.trades import LeveragedSuperSenior, TrancheOption
from pricing_core.products.single_names import BondValuer, CdsValuer
from pricing_core.products.trades import Bond, Cds, Index, NthToDefault, Tranche
from pricing_core.products.tranches import TrancheValuer
from pricing_core.products.valuer import Valuer

Trade = Annotated[
    Tranche | Index | Cds | Bond | NthToDefault | TrancheOption | LeveragedSuperSenior, Field(discriminator="type")
]

VALUERS: dict[str, type[Valuer[Any]]] = {
    "tranche": TrancheValuer,
    "index": TrancheValuer,
    "cds": CdsValuer,
    "bond": BondValuer,
    "nth_to_default": BasketValuer,
    "tranche_option": OptionValuer,
    "leveraged_super_senior": LeveragedValuer,
}


def products_of(model: type[Model]) -> list[str]:
    """The trade types that can be priced with a model."""
    return [name for name, valuer in VALUERS.items() if valuer.ability is None or issubclass(model, valuer.ability)]
