"""One calibration, as a model sees it."""

import itertools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pricing_core.calibration.objectives import Objective, ObjectiveName, objective
from pricing_core.calibration.quotes import QuoteBook
from pricing_core.errors import MissingData
from pricing_core.losses.model import Model
from pricing_core.market.state import MarketState
from pricing_core.run import Run
from pricing_core.values import Array


@dataclass(frozen=True)
class Fitted:
    """What a calibrator returns. The fit report is written from it."""

    model: Model
    converged: bool
    details: dict[str, Any] = field(default_factory=dict)
    """Further figures for the report, as plain JSON values."""
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Problem:
    """The quotes to fit, what to minimise over them, and what the user has settled."""

    market: MarketState
    quotes: QuoteBook
    """Every index quote, and the tranche quotes whose weight is not zero."""
    objective: Objective
    fixed: dict[str, Any]
    """The parameters that the user holds fixed, already validated."""
    options: Any
    """An instance of the model's `Calibrator.options`."""
    start: Model | None
    """An earlier fit of the same type, such as the previous day's. It may not suit this market."""
    run: Run
    local: bool = False
    """True for a refit after a small move: descend from `start`, and search nowhere else."""

    def errors(self, model: Model, run: Run | None = None) -> Array:
        """Model less market for every quote, in its own unit."""
        return self.quotes.model_quotes(model, run or Run(self.run.simulation))[0] - self.quotes.quoted

    def require_tranche_quotes(self, count: int, remedy: str = "") -> None:
        """Refuse a market that has fewer. `remedy` says what would work without more quotes."""
        found = len(self.market.tranche_quotes)
        if found < count:
            message = f"this calibration needs at least {count} tranche quote{'s' * (count > 1)}, and has {found}"
            raise MissingData(f"{message}; {remedy}" if remedy else message, "/market/tranche_quotes")

    @property
    def last_maturity(self) -> float:
        """The longest of the quotes, in years."""
        return max(legs.schedule.maturity for legs in self.quotes.layers.legs)


def counted_quotes(market: MarketState, name: ObjectiveName, weights: Array) -> tuple[QuoteBook, Objective]:
    """A `Problem`'s quotes and objective, from a weight for each of the market's quotes.

    A tranche quote of weight zero is dropped, so that no model has to price it or to remember to pass it over.
    """
    quotes = market.quotes
    kept = (weights > 0) | (np.arange(len(quotes)) < len(market.index_quotes))
    return QuoteBook(market, list(itertools.compress(quotes, kept))), objective(name, quotes, weights).only(kept)
