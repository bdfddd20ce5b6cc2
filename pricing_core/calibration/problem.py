"""One calibration, as a model sees it."""

from dataclasses import dataclass, field
from typing import Any

from pricing_core.calibration.objectives import Objective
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
    market: MarketState
    quotes: QuoteBook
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

    def require_tranche_quotes(self, count: int) -> None:
        found = int(self.quotes.is_tranche.sum())
        if found < count:
            message = f"this calibration needs at least {count} tranche quote{'s' * (count > 1)}, and has {found}"
            raise MissingData(message, "/market/tranche_quotes")
