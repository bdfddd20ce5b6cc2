"""What a service does once, before it takes requests."""

import functools
import hashlib
from importlib.metadata import version
from pathlib import Path

from pricing_core import samples
from pricing_core.calculations.pricing import Pricing
from pricing_core.losses.model import Baskets, Distributions
from pricing_core.market.inputs import Market
from pricing_core.market.state import MarketState
from pricing_core.models.registry import MODELS
from pricing_core.products.catalogue import Trade
from pricing_core.products.trades import NthToDefault, Tranche
from pricing_core.run import Run, Simulation

EXAMPLE_MARKET = "itraxx-europe-s6-2007-01-30"
"""The sample on which every model's `example` prices."""


def warm_up() -> None:
    """Compile every kernel, or load it from the disk cache."""
    market = MarketState(samples.load(EXAMPLE_MARKET))
    market.curves  # noqa: B018 - compiles the bootstrap
    names = {"names": [{"name": "A", "recovery": 0.4, "spreads_bp": {"5Y": 20}}]}
    MarketState(Market.model_validate(market.inputs.model_dump() | {"pool": names})).curves  # noqa: B018 - and the basis
    simulation = Simulation(paths=100)
    for cls in MODELS.values():
        model = cls.model_validate(cls.example)
        trades: list[Trade] = [Tranche(maturity="1Y", attach_pct=0, detach_pct=3)]
        if isinstance(model, Baskets):
            trades.append(NthToDefault(maturity="1Y", rank=1, names=("1", "2")))
        Pricing(market, trades, model, simulation).run()
        if isinstance(model, Distributions):
            model.loss_distributions(market, market.legs("3M").times[1:], Run(simulation))
        cls.warm_up()


@functools.cache
def code_digest() -> str:
    """A hash of the pricing code and the libraries under it, for the keys of cached results."""
    digest = hashlib.sha256(" ".join(version(name) for name in ("numpy", "scipy", "numba")).encode())
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]
