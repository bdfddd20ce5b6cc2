"""The calibration of `factor_copula`.

The search runs on a sketch of the pool: equal names, priced on a few dates. Its best point is then refined with the gap
to the real pool added back. Where names differ the sketch misleads, most of all near a correlation of one, at which
they default in the order of their spreads. A draft then takes its place: the real names, on a few dates.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pricing_core.calibration.calibrator import Calibrator
from pricing_core.calibration.few_dates import FewDates
from pricing_core.calibration.objectives import Objective
from pricing_core.calibration.problem import Fitted, Problem
from pricing_core.calibration.quotes import QuoteBook
from pricing_core.calibration.recipe import Recipe
from pricing_core.calibration.search import Effort, Point, search
from pricing_core.calibration.surrogate import local_search, refine
from pricing_core.cautions import Caution
from pricing_core.errors import InvalidInput, MissingData
from pricing_core.losses.model import Model
from pricing_core.market.dates import Term
from pricing_core.market.pool import LivePool
from pricing_core.market.state import MarketState
from pricing_core.models.factor_copula import layout
from pricing_core.models.factor_copula.families import table_of
from pricing_core.models.factor_copula.model import FactorCopula
from pricing_core.models.factor_copula.quadrature import Latent
from pricing_core.models.factor_copula.space import SIDES, FixedFactorCopula, Space
from pricing_core.run import Run
from pricing_core.values import Array, Frozen

_DEFAULT_FAMILY = "gh"
_SKETCH_DATES, _DRAFT_DATES = 8, 3
_SKETCH_NAMES = 1000  # a pool of more is sketched by the large-pool limit
_DRAFT_NAMES = 300  # a pool of more is too slow to draft
_SOLVED_THRESHOLDS = 24  # in a surrogate; the others are interpolated, since they only place the nodes
_ROUNDS = 6
_EXACT = 1e-4  # in the quotes' own units
_SKETCH_SEARCH = Effort(samples=128, starts=8, finalists=2, brief_steps=12, final_steps=60, difference=1e-5)
_FIRST_GUESS = replace(_SKETCH_SEARCH, starts=5, finalists=1, final_steps=15)
_DRAFT_SEARCH = Effort(samples=32, starts=2, finalists=1, brief_steps=10, final_steps=20, difference=1e-4)
# A gain of this share of the score is not worth searching on for, on the sketch and on the slower draft.
_SETTLED, _DRAFT_SETTLED = 2e-4, 0.01

_Errors = Callable[[Point], Array]


class FactorCopulaOptions(Frozen):
    """Options of a `factor_copula` calibration."""

    maturity: Term | None = None
    """Fit only the tranches of this maturity. By default all are fitted at once."""


class FactorCopulaCalibrator(Calibrator):
    model = FactorCopula
    default_objective = "worst_error"
    options = FactorCopulaOptions
    fixable = FixedFactorCopula

    def check(self, problem: Problem) -> None:
        super().check(problem)
        _targets(problem)
        space = _space(problem)
        space.parameters(space.neutral())

    def seconds(self, problem: Problem) -> float:
        once = problem.quotes.layers.seconds(FactorCopula.model_validate(FactorCopula.example), problem.run.simulation)
        per_axis = (1.4 if _is_drafted(problem.market) else 0.7) / (4 if problem.local else 1)
        return per_axis * len(_space(problem).axes) + (_ROUNDS + 2) * once

    def fit(self, problem: Problem) -> Fitted:
        (book, objective), space, run = _targets(problem), _space(problem), problem.run
        drafted, evaluations = _is_drafted(problem.market), 0

        def build(point: Point) -> FactorCopula:
            nonlocal evaluations
            evaluations += 1
            return FactorCopula.model_validate(space.parameters(point))

        def exact(point: Point, part: Run) -> Array:
            return book.model_quotes(build(point), part)[0] - book.quoted

        sketch = _sketch(book, build)
        surrogate = _draft(book, build) if drafted else sketch
        earlier = [] if problem.start is None else [space.point(problem.start.model_dump())]
        if problem.local and earlier and all(axis.name in earlier[0] for axis in space.axes):
            point = {axis.name: earlier[0][axis.name] for axis in space.axes}
        elif drafted:
            point = search(sketch, space.axes, objective, run.part(0, 0.3), [space.neutral()], _FIRST_GUESS).point
            point = search(surrogate, space.axes, objective, run.part(0.3, 0.8), [point, *earlier], _DRAFT_SEARCH).point
        else:
            guesses = [space.neutral(), *earlier]
            point = search(sketch, space.axes, objective, run.part(0, 0.8), guesses, _SKETCH_SEARCH).point
        found = refine(
            exact,
            surrogate,
            local_search(surrogate, space.axes, objective, steps=15, difference=1e-4 if drafted else 1e-5),
            point,
            objective,
            run.part(0.8, 1),
            rounds=_ROUNDS,
            tolerance=_DRAFT_SETTLED if drafted and not problem.local else _SETTLED,
            enough=objective.score(np.full(len(book.quotes), _EXACT)),
        )
        details: dict[str, Any] = {"evaluations": evaluations}
        if problem.options.maturity is not None:
            details |= {"maturity": problem.options.maturity, "score_at_maturity": found.score}
        model = build(found.point)
        return Fitted(model, found.converged, details, () if "correlation" in problem.fixed else _warnings(model))

    @classmethod
    def recipe_of(cls, model: Model) -> Recipe:
        assert isinstance(model, FactorCopula)
        families = {side: {"family": getattr(model, side).family} for side in SIDES}
        return Recipe(parameters={**families, "large_pool": model.large_pool})


def _warnings(model: FactorCopula) -> tuple[str, ...]:
    if 0 < model.correlation < 0.02:
        message = (
            f"The fitted correlation is only {model.correlation:.2g}, which a thin lower tail of the names' own factor "
            "can make up for. A move of 0.01 in it is then a very large one. Fix correlation to keep it in its usual "
            "range."
        )
        return (Caution("fit-note-low-correlation", message),)
    return ()


def _is_drafted(market: MarketState) -> bool:
    return not market.equal_names and market.pool.size <= _DRAFT_NAMES


def _sketch(book: QuoteBook, build: Callable[[Point], FactorCopula]) -> _Errors:
    dates, weights = FewDates(book, _SKETCH_DATES), book.market.pool.weights
    size = round(1 / float(weights @ weights))
    names = min(size, _SKETCH_NAMES)
    pool = replace(dates.pool, weights=np.full(names, 1 / names), recoveries=np.full(names, dates.pool.recovery))
    return _on_few_dates(dates, pool, dates.mean_probabilities[:, None], size > names, build)


def _draft(book: QuoteBook, build: Callable[[Point], FactorCopula]) -> _Errors:
    dates = FewDates(book, _DRAFT_DATES)
    return _on_few_dates(dates, dates.pool, book.market.curves.default_probabilities(dates.times).T, False, build)


def _on_few_dates(
    dates: FewDates, pool: LivePool, probabilities: Array, is_large: bool, build: Callable[[Point], FactorCopula]
) -> _Errors:
    def errors(point: Point) -> Array:
        model = build(point)
        latent = Latent(
            table_of(model.market_factor), table_of(model.name_factor), model.correlation, _SOLVED_THRESHOLDS
        )
        large_pool = model.large_pool or is_large
        return dates.errors(lambda question: layout.expected_losses(latent, pool, probabilities, question, large_pool))

    return errors


def _space(problem: Problem) -> Space:
    return Space({side: {"family": _DEFAULT_FAMILY} for side in SIDES} | problem.fixed)


def _targets(problem: Problem) -> tuple[QuoteBook, Objective]:
    """The quotes to fit. The index is not among them, since no parameter moves it."""
    book, market, maturity = problem.quotes, problem.market, problem.options.maturity
    chosen = book.is_tranche & (problem.objective.scales > 0)
    if not chosen.any():
        raise InvalidInput("every tranche quote has weight zero", "/weights/tranche_quotes")
    if maturity is not None:
        quoted = dict.fromkeys(quote.maturity for quote, used in zip(book.quotes, chosen, strict=True) if used)
        wanted = market.convention.maturity_time(maturity, "/options/maturity")
        chosen &= [market.convention.maturity_time(quote.maturity, "") == wanted for quote in book.quotes]
        if not chosen.any():
            message = f"no tranche quote matures at {maturity}; the maturities are {', '.join(quoted)}"
            raise MissingData(message, "/options/maturity")
    quotes = [quote for quote, used in zip(book.quotes, chosen, strict=True) if used]
    return QuoteBook(market, quotes), problem.objective.only(chosen)
