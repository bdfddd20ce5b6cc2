"""What a service does once, before it takes requests."""

import hashlib
from importlib.metadata import version
from pathlib import Path

from pricing_core import samples
from pricing_core.calculations.pricing import Pricing
from pricing_core.losses.model import Baskets, Distributions
from pricing_core.market import option_models
from pricing_core.market.inputs import Market
from pricing_core.market.state import MarketState
from pricing_core.models.registry import MODELS
from pricing_core.products.catalogue import NthToDefault, Trade, Tranche
from pricing_core.run import Run, Simulation

EXAMPLE_MARKET = "itraxx-europe-s6-2007-01-30"
"""The sample on which every model's `example` prices."""

_LIBRARIES = ("numpy", "scipy", "numba", "holidays")


def warm_up() -> None:
    """Compile every kernel, or load it from the disk cache, so that no later call waits for the compiler.

    >>> warm_up()
    """
    market = MarketState(samples.load(EXAMPLE_MARKET))
    market.curves  # noqa: B018 - compiles the bootstrap
    names = {"convention": "isda", "pool": {"names": [{"name": "A", "recovery": 0.4, "spreads_bp": {"5Y": 20}}]}}
    MarketState(Market.model_validate(market.inputs.model_dump() | names)).curves  # noqa: B018 - and the basis
    option_models.warm_up()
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


def code_digest() -> str:
    """A hash of the pricing code and the libraries under it, for the keys of cached results.

    Returns:
        Sixteen hexadecimal digits, for the code as this process loaded it.

    >>> len(code_digest())
    16
    """
    return _LOADED


def _digest() -> str:
    digest = hashlib.sha256(" ".join(version(name) for name in _LIBRARIES).encode())
    root = Path(__file__).parents[1]
    for path in sorted(root.rglob("*.*")):
        if path.suffix in (".py", ".toml", ".json") and path.parent.name != "samples":
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


# Taken on import: after an upgrade in place, the files on disk are no longer the code that runs.
_LOADED = _digest()
