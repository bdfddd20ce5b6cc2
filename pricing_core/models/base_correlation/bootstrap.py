"""Base correlations from tranche quotes, one detachment after another."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from pricing_core.errors import MissingData, NoSolution, PricingError
from pricing_core.market.quotes import TrancheQuote
from pricing_core.market.state import MarketState
from pricing_core.models.base_correlation.equation import QuoteEquation
from pricing_core.models.base_correlation.surface import Skew, on_skew, skew_at
from pricing_core.numerics.roots import all_roots
from pricing_core.run import Run
from pricing_core.values import PCT

SCAN = np.array([0, 0.005, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99, 1.0])
"""Correlations near enough to each other to show every turn of a tranche's value."""

_FIRST_GUESS = 0.35
_COLD_STEP, _WARM_STEP = 0.12, 0.005
_QUICK_TRIES = 8


@dataclass(frozen=True)
class Step:
    """What came of one quote: a correlation, a failure, or a note on why it sets no correlation."""

    quote: TrancheQuote
    correlation: float | None = None
    failure: PricingError | None = None
    note: str | None = None


def bootstrap(
    market: MarketState,
    equations: Sequence[QuoteEquation],
    run: Run,
    given: dict[float, Skew] | None = None,
    start: dict[float, Skew] | None = None,
) -> Iterator[Step]:
    """A step for each quote, by maturity and then by detachment.

    `given` correlations are kept. Those of `start` are where each search begins.
    """
    surface = {maturity: dict(skew) for maturity, skew in (given or {}).items()}
    failed: dict[float, QuoteEquation] = {}
    time = market.convention.maturity_time
    ordered = sorted(equations, key=lambda e: (time(e.quote.maturity), e.quote.detach_pct, -e.quote.attach_pct))
    for done, equation in enumerate(ordered):
        run.report(done / len(ordered))
        maturity = time(equation.quote.maturity)
        skew = surface.setdefault(maturity, {})
        step = _idle(equation, skew) or _gap(market, equation, skew, failed.get(maturity))
        step = step or _solved(equation, skew, skew_at(start, maturity) if start else None)
        if step.correlation is not None:
            skew[equation.quote.detach_pct] = step.correlation
        elif step.failure is not None:
            failed.setdefault(maturity, equation)
        yield step


def _idle(equation: QuoteEquation, skew: Skew) -> Step | None:
    if equation.detach >= equation.largest_loss:
        reason = (
            "no loss can pass its detachment, so no correlation there changes its losses, which follow from the index "
            "and the tranches below it"
        )
    elif equation.quote.detach_pct in skew:
        reason = "its detachment already has one"
    else:
        return None
    return Step(equation.quote, note=f"{equation.label} sets no base correlation: {reason}")


def _gap(market: MarketState, equation: QuoteEquation, skew: Skew, failed: QuoteEquation | None) -> Step | None:
    quote = equation.quote
    reached = max((detach for detach in skew if detach < quote.detach_pct), default=0.0)
    if equation.attach == 0 or quote.attach_pct <= reached:
        return None
    start = max(reached, market.pool.past_loss / PCT)
    cause = f"{failed.label} has none" if failed else f"no quote covers {start:g}-{quote.attach_pct:g}%"
    message = f"{equation.label} needs the base correlation at {quote.attach_pct:g}%, and {cause}"
    return Step(quote, failure=MissingData(message, equation.pointer))


def _solved(equation: QuoteEquation, skew: Skew, earlier: Skew | None) -> Step:
    quote = equation.quote
    below = float(on_skew(skew, np.array([quote.attach_pct]))[0]) if skew else _FIRST_GUESS
    value = functools.cache(lambda correlation: equation.value(equation.base(below, correlation)))
    if earlier is None:
        guess, step = below + (1 - below) * 0.2 * bool(skew), _COLD_STEP
    else:
        guess, step = float(on_skew(earlier, np.array([quote.detach_pct]))[0]), _WARM_STEP
    root = _quick_root(value, guess, step)
    root = _falling_root(value, guess) if root is None else root
    if root is not None:
        return Step(quote, root)
    found = all_roots(lambda correlation: equation.error(equation.base(below, correlation)), SCAN)
    if found.roots:
        return Step(quote, found.roots[0])
    message = f"no base correlation at {quote.detach_pct:g}% reprices {equation.label}: {equation.out_of_reach(found)}"
    return Step(quote, failure=NoSolution(message, equation.pointer))


def _quick_root(value: Callable[[float], float], start: float, step: float) -> float | None:
    """The root of a smooth, falling function, by inverse interpolation through all points so far. None if it strays."""
    points = {value(start): start}
    here = start + math.copysign(step, value(start)) if abs(value(start)) > 1e-13 else start
    for _ in range(_QUICK_TRIES):
        if not 0 < here < 1:
            return None
        points[value(here)] = here
        there = sum(x * math.prod(other / (other - y) for other in points if other != y) for y, x in points.items())
        if abs(there - here) < 1e-9 and abs(value(here)) < 1e-10:
            return here
        here = there
    return None


def _falling_root(value: Callable[[float], float], start: float) -> float | None:
    """The root in [0, 1] of a falling function, by widening steps from `start`."""
    here, step = start, 0.15 if value(start) > 0 else -0.15
    while True:
        there = min(max(here + step, 0.0), 1.0)
        if value(there) * step <= 0:
            return float(brentq(value, min(here, there), max(here, there), xtol=1e-11))
        if there in (0.0, 1.0):
            return there if abs(value(there)) < 1e-12 else None
        here, step = there, 1.5 * step
