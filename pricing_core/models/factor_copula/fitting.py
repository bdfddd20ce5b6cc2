"""The calibration of `factor_copula`.

The search runs on a sketch of the pool: equal names, priced at a few default probabilities and interpolated between
them. Its best points are then refined with the gap between the sketch and the real pool added back, until that settles.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from pricing_core.calibration.objectives import Objective
from pricing_core.calibration.problem import Fitted, Problem
from pricing_core.calibration.quotes import QuoteBook
from pricing_core.calibration.search import Effort, Found, Point, search
from pricing_core.errors import InvalidInput, MissingData, NoSolution
from pricing_core.losses.model import LossAnswer, Model
from pricing_core.market.dates import Term
from pricing_core.models.factor_copula import layout
from pricing_core.models.factor_copula.families import law_of
from pricing_core.models.factor_copula.quadrature import Latent
from pricing_core.models.factor_copula.space import SIDES, Space
from pricing_core.run import Run
from pricing_core.values import Array, Frozen

_DEFAULT_FAMILY = "gh"
_SKETCH_LEVELS = 8
_SKETCH_NAMES = 1000  # a pool of more is sketched by the large-pool limit
_REFINEMENTS = 6
_EXACT = 1e-4  # in the quotes' own units
_SEARCH = Effort(samples=128, starts=8, finalists=2, brief_steps=12, final_steps=60, difference=1e-5)
_REFINE = Effort(samples=0, starts=0, finalists=1, brief_steps=1, final_steps=15, difference=1e-5)


class FactorCopulaOptions(Frozen):
    maturity: Term | None = None
    """Fit only the tranches of this maturity. By default all are fitted at once."""


def check(problem: Problem) -> None:
    _targets(problem)
    space = _space(problem)
    space.parameters(space.neutral())


def seconds(problem: Problem, model: type[Model]) -> float:
    once = problem.quotes.layers.seconds(model.model_validate(model.example), problem.run.simulation)
    return 0.7 * len(_space(problem).axes) + (_REFINEMENTS + 2) * once


def fit(problem: Problem, model: type[Model]) -> Fitted:
    book, objective = _targets(problem)
    space, sketch = _space(problem), _Sketch(book)

    def build(point: Point) -> Model:
        return model.model_validate(space.parameters(point))

    def descend(gap: Array, guesses: list[Point], effort: Effort, run: Run) -> Found:
        return search(lambda point: sketch.errors(build(point)) + gap, space.axes, objective, run, guesses, effort)

    guesses = [space.neutral(), *([] if problem.start is None else [space.point(problem.start.model_dump())])]
    found = descend(np.zeros(len(book.quotes)), guesses, _SEARCH, problem.run.part(0, 0.8))
    evaluations, tried = found.evaluations, []
    for attempt in range(_REFINEMENTS + 1):
        run = problem.run.part(0.8 + 0.2 * attempt / (_REFINEMENTS + 1), 0.8 + 0.2 * (attempt + 1) / (_REFINEMENTS + 1))
        candidate = build(found.point)
        errors = book.model_quotes(candidate, run.part(0, 0.5))[0] - book.quoted
        score = objective.score(errors)
        exact = bool(np.abs(errors).max() < _EXACT)
        settled = exact or (attempt > 0 and abs(score - found.score) <= 1e-3 * score)
        tried.append((score, exact or (found.converged and settled), candidate))
        if settled or attempt == _REFINEMENTS:
            break
        found = descend(errors - sketch.errors(candidate), [found.point], _REFINE, run.part(0.5, 1))
        evaluations += found.evaluations
    score, _, best = min(tried, key=lambda entry: entry[0])
    details: dict[str, Any] = {"evaluations": evaluations}
    if problem.options.maturity is not None:
        details |= {"maturity": problem.options.maturity, "score_at_maturity": score}
    return Fitted(best, tried[-1][1], details, () if "correlation" in problem.fixed else _warnings(best))


def _warnings(model: Any) -> tuple[str, ...]:
    if not 0 < model.correlation < 0.02:
        return ()
    return (
        f"the fitted correlation is only {model.correlation:.2g}, which a thin lower tail of name_factor can make up "
        "for; a move of 0.01 in it is then a very large one. Fix correlation to keep it in its usual range",
    )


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
    return QuoteBook(market, quotes), replace(problem.objective, scales=problem.objective.scales[chosen])


class _Sketch:
    """A quick, smooth likeness of the quotes' errors."""

    def __init__(self, book: QuoteBook) -> None:
        self._book, self._blocks, pool = book, book.layers.blocks(), book.market.pool
        size = round(1 / float(pool.weights @ pool.weights))
        self._is_large, size = size > _SKETCH_NAMES, min(size, _SKETCH_NAMES)
        self._pool = replace(pool, weights=np.full(size, 1 / size), recoveries=np.full(size, pool.recovery))
        means = [book.market.expected_loss(block.question.times)[0] / (1 - pool.recovery) for block in self._blocks]
        highest = min(max(float(mean[-1]) for mean in means), 1.0)
        if highest < 1e-9:
            raise NoSolution("the market's curves give no defaults, so no parameter moves a quote", "/market")
        roots = np.linspace(0, np.sqrt(highest), _SKETCH_LEVELS + 1)
        self._levels = roots[1:, None] ** 2
        spline = CubicSpline(roots, np.eye(len(roots))[:, 1:])
        self._interpolations = [spline(np.sqrt(mean)) for mean in means]

    def errors(self, model: Any) -> Array:
        latent = Latent(law_of(model.market_factor), law_of(model.name_factor), model.correlation)
        changes = []
        for block, spline in zip(self._blocks, self._interpolations, strict=True):
            large_pool = model.large_pool or self._is_large
            answer = layout.expected_losses(latent, self._pool, self._levels, block.question, large_pool)
            changes.append(block.changes(LossAnswer(spline @ answer.losses, spline @ answer.recoveries)))
        return self._book.in_quoted_units(self._book.layers.assemble(self._blocks, changes))[0] - self._book.quoted
