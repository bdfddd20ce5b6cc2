"""How well a model meets a market's quotes."""

from typing import Any, Literal

import numpy as np

from pricing_core.calibration.objectives import Objective, ObjectiveName
from pricing_core.calibration.problem import Fitted
from pricing_core.calibration.quotes import QuoteBook
from pricing_core.cautions import Warned
from pricing_core.errors import NoSolution
from pricing_core.market.inputs import TrancheQuote
from pricing_core.run import Run
from pricing_core.values import Frozen


class QuoteFit(Frozen):
    type: Literal["index", "tranche"]
    maturity: str
    attach_pct: float | None = None
    detach_pct: float | None = None
    unit: Literal["spread_bp", "upfront_pct", "price_pct"]
    """The unit of `market`, `model`, `error`, `bid_ask` and `standard_error`."""
    running_bp: float | None = None
    market: float
    model: float
    error: float
    """Model less market."""
    bid_ask: float | None = None
    standard_error: float | None = None


class Fit(Warned):
    converged: bool
    """Whether the search came to rest. It says nothing of how good the fit is."""
    objective: ObjectiveName
    score: float
    """The objective's value."""
    quotes: tuple[QuoteFit, ...]
    sse: float
    """The sum of squared errors over the tranche quotes, in their own units."""
    arpe: float
    """The mean of |error / market| over all quotes that are not zero."""
    bid_ask_rmse: float | None = None
    """The root mean square of error / bid_ask, over the tranche quotes that give a width."""
    paths: int | None = None
    seed: int | None = None
    """For a simulation: the fresh paths, unseen by the search, on which these errors were measured."""
    details: dict[str, Any] | None = None


def fit_report(quotes: QuoteBook, fitted: Fitted, objective: Objective, run: Run) -> Fit:
    simulated = fitted.model.simulated and bool(quotes.quotes)
    values = standard_errors = np.empty(0)
    warnings = fitted.warnings
    if quotes.quotes:
        swaps = quotes.layers.values(fitted.model, run)
        values, standard_errors = quotes.in_quoted_units(swaps)
        warnings += swaps.warnings
    if not np.isfinite(values).all():
        raise NoSolution("the fitted model gives some quotes no finite value", "/model")
    errors = values - quotes.quoted
    rows = tuple(
        QuoteFit(
            type="tranche" if isinstance(quote, TrancheQuote) else "index",
            **quote.model_dump(include={"maturity", "attach_pct", "detach_pct", "running_bp", "bid_ask"}),
            unit=quote.unit,
            market=quote.value,
            model=values[k],
            error=errors[k],
            standard_error=standard_errors[k] if simulated else None,
        )
        for k, quote in enumerate(quotes.quotes)
    )
    relative = [abs(row.error / row.market) for row in rows if abs(row.market) > 1e-12]
    in_widths = [row.error / row.bid_ask for row in rows if row.type == "tranche" and row.bid_ask]
    return Fit(
        converged=fitted.converged,
        objective=objective.name,
        score=objective.score(errors) if rows else 0.0,
        quotes=rows,
        sse=float(np.sum(errors[quotes.is_tranche] ** 2)),
        arpe=float(np.mean(relative)) if relative else 0.0,
        bid_ask_rmse=float(np.sqrt(np.mean(np.square(in_widths)))) if in_widths else None,
        paths=run.simulation.paths if simulated else None,
        seed=run.simulation.seed if simulated else None,
        details=fitted.details or None,
        warnings=tuple(dict.fromkeys(warnings)) or None,
    )
