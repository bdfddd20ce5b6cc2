"""How well a model meets a market's quotes."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from pricing_core.calibration.objectives import Objective, ObjectiveName
from pricing_core.calibration.problem import Fitted
from pricing_core.calibration.quotes import QuoteBook
from pricing_core.cautions import Caution, Warned
from pricing_core.errors import NoSolution, PricingError
from pricing_core.losses.model import Model
from pricing_core.market.dates import Date
from pricing_core.market.quote_forms import QuoteUnit
from pricing_core.market.quotes import IndexQuote, Quote, TrancheQuote
from pricing_core.market.state import MarketState
from pricing_core.run import Run
from pricing_core.values import Frozen


class QuoteFit(Frozen):
    """One quote beside the fitted model's value for it."""

    type: Literal["index", "tranche"]
    """What is quoted."""
    maturity: str
    """As the market gives it."""
    maturity_date: Date | None = None
    """The date that the maturity resolves to. The papers' conventions have no dates."""
    attach_pct: float | None = None
    """A tranche's attachment."""
    detach_pct: float | None = None
    """A tranche's detachment."""
    unit: QuoteUnit
    """The unit of `market`, `model`, `error`, `bid_ask`, `width` and `standard_error`."""
    running_bp: float | None = None
    """The coupon, for a quote that is not a par spread."""
    market: float
    """The quote."""
    model: float
    """The model's value for the same contract."""
    error: float
    """Model less market."""
    bid_ask: float | None = None
    """The full bid-ask width, if the market gives one."""
    width: float | None = None
    """The width that the error is judged by: `bid_ask`, or else the default for this form of quote."""
    weight: float | None = None
    """The quote's weight. At zero it was left out of the fit, and counts in none of the fit's measures."""
    standard_error: float | None = None
    """Of `model`, for a simulation."""

    @property
    def counted(self) -> bool:
        """Whether the quote was fitted. A fit that was stored without weights counts every quote."""
        return self.weight != 0

    @property
    def widths_missed(self) -> float:
        """The size of the error in widths. The model is between bid and ask up to 0.5."""
        stated: dict[str, Any] = {self.unit: self.market, "running_bp": self.running_bp, "bid_ask": self.bid_ask}
        return abs(self.error) / (self.width or IndexQuote.model_construct(None, **stated).width)


class Fit(Warned):
    """A model's errors on the quotes. Every measure is over the quotes whose weight is not zero."""

    converged: bool
    """Whether the search came to rest. It says nothing of how good the fit is."""
    objective: ObjectiveName
    """What the fit minimised."""
    score: float
    """The objective's value."""
    quotes: tuple[QuoteFit, ...]
    """The index quotes and then the tranche quotes, each in the market's order. A quote that was left out has a row
    too, if the fitted model can price it."""
    sse: float
    """The sum of squared errors over the tranche quotes, in their own units."""
    arpe: float
    """The mean of |error / market| over all quotes that are not zero."""
    bid_ask_rmse: float | None = None
    """The root mean square of error / bid_ask, over the tranche quotes that give a width."""
    paths: int | None = None
    """For a simulation: the number of fresh paths, unseen by the search, on which these errors were measured."""
    seed: int | None = None
    """For a simulation: the seed of those paths."""
    details: dict[str, Any] | None = None
    """Further figures, which each model's page describes."""

    @property
    def worst_miss(self) -> QuoteFit | None:
        """The fitted quote that is missed by the most widths."""
        return max((row for row in self.quotes if row.counted), key=lambda row: row.widths_missed, default=None)


def fit_report(quotes: QuoteBook, fitted: Fitted, objective: Objective, run: Run) -> Fit:
    """The report of a fit to `quotes`. The market's other quotes are shown as left out."""
    market, model = quotes.market, fitted.model
    everything = market.quotes
    left_out = [quote for quote in everything if quote not in quotes.quotes]
    share = len(quotes.quotes) / max(len(everything), 1)
    priced, warnings = _rows(quotes, objective.weights.tolist(), model, run.part(0, share))
    others = _left_out_rows(market, left_out, model, run.part(share, 1))
    if len(others) < len(left_out):
        warnings += (_unpriced([quote for quote in left_out if quote not in others]),)
    if left_out and not quotes.is_tranche.any():
        message = "Every tranche quote has weight zero, so nothing has set the dependence between the names."
        warnings += (Caution("too-few-quotes", message),)
    counted = [row for row in priced.values() if row.counted]
    tranches = [row for row in counted if row.type == "tranche"]
    relative = [abs(row.error / row.market) for row in counted if abs(row.market) > 1e-12]
    in_widths = [row.error / row.bid_ask for row in tranches if row.bid_ask]
    rows, simulated = priced | others, model.simulated and bool(priced)
    return Fit(
        converged=fitted.converged,
        objective=objective.name,
        score=objective.score(np.array([row.error for row in priced.values()])) if priced else 0.0,
        quotes=tuple(rows[quote] for quote in everything if quote in rows),
        sse=float(sum(row.error**2 for row in tranches)),
        arpe=float(np.mean(relative)) if relative else 0.0,
        bid_ask_rmse=float(np.sqrt(np.mean(np.square(in_widths)))) if in_widths else None,
        paths=run.simulation.paths if simulated else None,
        seed=run.simulation.seed if simulated else None,
        details=fitted.details or None,
        warnings=(*fitted.warnings, *warnings),
    )


def _rows(
    book: QuoteBook, weights: Sequence[float], model: Model, run: Run
) -> tuple[dict[Quote, QuoteFit], tuple[str, ...]]:
    """Each quote's row, and the model's warnings."""
    if not book.quotes:
        return {}, ()
    swaps = book.layers.values(model, run)
    values, standard_errors = book.in_quoted_units(swaps)
    if not np.isfinite(values).all():
        raise NoSolution("the fitted model gives some quotes no finite value", "/model")
    rows = {
        quote: QuoteFit(
            type="tranche" if isinstance(quote, TrancheQuote) else "index",
            **quote.model_dump(include={"maturity", "attach_pct", "detach_pct", "running_bp", "bid_ask"}),
            maturity_date=book.market.maturity_date(quote),
            unit=quote.unit,
            market=quote.value,
            model=value,
            error=value - quote.value,
            width=quote.width,
            weight=weight,
            standard_error=standard_error if model.simulated else None,
        )
        for quote, weight, value, standard_error in zip(book.quotes, weights, values, standard_errors, strict=True)
    }
    return rows, swaps.warnings


def _left_out_rows(market: MarketState, quotes: list[Quote], model: Model, run: Run) -> dict[Quote, QuoteFit]:
    """The rows of those quotes that the model can price. A refusal of some is narrowed down by halves."""
    try:
        return _rows(QuoteBook(market, quotes), [0.0] * len(quotes), model, run)[0]
    except PricingError:
        if len(quotes) == 1:
            return {}
    half, done = len(quotes) // 2, run.part(1, 1)
    return _left_out_rows(market, quotes[:half], model, done) | _left_out_rows(market, quotes[half:], model, done)


def _unpriced(quotes: list[Quote]) -> Caution:
    named = [f"{q.maturity} {q.attach_pct:g}-{q.detach_pct:g}%" for q in quotes if isinstance(q, TrancheQuote)]
    listed = ", ".join(named[:6]) + (" and others" if len(named) > 6 else "")
    message = f"The fitted model cannot price these quotes, which were left out of the fit and have no row: {listed}."
    return Caution("fit-note-left-out-unpriced", message)
