"""The measures that move a whole position and price it again, on the same random numbers."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal

import numpy as np

from pricing_core.cautions import Caution
from pricing_core.errors import PricingError
from pricing_core.market.moves import RateMove, RecoveryMove, SpreadMove, TimeMove, VolatilityMove
from pricing_core.risk.credit import CreditMoves
from pricing_core.risk.parameters import movable_paths, moved_parameters
from pricing_core.risk.position import Position, difference
from pricing_core.run import Run
from pricing_core.values import BP, PCT, Array

Measure = Literal[
    "cs01",
    "cs01_by_tenor",
    "cs01_by_name",
    "delta",
    "gamma",
    "jump_to_default",
    "jump_to_default_with_news",
    "parameters",
    "quotes",
    "recovery",
    "rate",
    "theta",
    "vega",
]

_SIMULATED_GAMMA_SHARE = 0.1  # of the five-year index spread


@dataclass(frozen=True)
class Bump:
    """One figure for every trade. No bump waits for another's turn, so they may run on several threads."""

    field: str
    key: str | None
    """Its place in a field that is a table."""
    change: Callable[[Run], Array | None]
    """Shaped (batches, trades). None leaves it out of its table."""


class Measures:
    """`base` is the position's value, which only the bumps themselves need."""

    def __init__(self, position: Position, base: Array | None = None) -> None:
        self._position, self._base = position, base
        self._up: Array | None = None
        self._lock = threading.Lock()
        self.warnings: list[Caution] = []

    def obstacle(self, measure: Measure) -> str | None:
        """Why `measure` has no answer for this position, if that is known beforehand."""
        model = self._position.model
        if measure == "parameters" and model is None:
            return "the request has no model"
        if measure == "parameters" and model is not None and not movable_paths(model):
            return "the model has no parameters to move"
        if measure == "cs01_by_tenor" and self._position.has_own_marginals:
            return "the model's parameters, not a curve of spreads, set its default probabilities"
        if measure == "vega" and not self._options:
            return "no trade is priced from a volatility"
        return None

    def pricings(self, measure: Measure) -> float:
        """The cost of `measure`, in pricings of the book."""
        if measure in ("cs01", "gamma") and self._position.has_own_marginals:
            return 3
        return 2 if measure == "gamma" and self._position.simulated else len(self.bumps(measure))

    def bumps(self, measure: Measure) -> list[Bump]:
        position = self._position
        match measure:
            case "cs01" | "delta":
                return [Bump("cs01", None, self._cs01)]
            case "gamma":
                return [Bump("gamma", None, self._gamma)]
            case "cs01_by_tenor":
                return [Bump(measure, term, partial(self._tenor, term, times)) for term, times in self._tenors.items()]
            case "parameters" if position.model is not None:
                return [Bump(measure, path, partial(self._parameter, path)) for path in movable_paths(position.model)]
            case "recovery":
                recoveries = partial(self._slope, lambda step: position.moved(RecoveryMove(PCT * step)), "Recoveries")
                return [Bump("recovery01", None, recoveries)]
            case "rate":
                return [Bump("rate01", None, partial(self._slope, lambda bp: position.moved(RateMove(bp)), "Rates"))]
            case "theta":
                return [Bump("theta", None, lambda run: self.change(position.moved(TimeMove(1)), run))]
            case "vega":
                return [Bump("vega", None, self._vega)]
        return []

    def change(self, moved: Position, run: Run) -> Array:
        assert self._base is not None
        return difference(moved.pv(run), self._base)

    def _cs01(self, run: Run) -> Array:
        with self._lock:
            if self._up is None:
                self._up = self._slope(CreditMoves(self._position, run).moved, "Spreads", run)
        return self._up

    def _gamma(self, run: Run) -> Array:
        """Over 1 bp a simulation's second difference is all noise, so it takes wider steps and is scaled back."""
        moves = CreditMoves(self._position, run)
        step = max(1.0, round(_SIMULATED_GAMMA_SHARE * moves.spread / BP)) if self._position.simulated else 1.0

        def up() -> Array:
            return self._cs01(run) if step == 1 else self.change(moves.moved(step), run)

        if not getattr(self._position.model, "kinked_downwards", False):
            try:
                return (self.change(moves.moved(-step), run) + up()) / step**2
            except PricingError:
                message = f"Spreads cannot fall {step:g} bp, so gamma is taken over two rises of that size."
                self.warnings.append(Caution("one-sided-risk", message))
        return (self.change(moves.moved(2 * step), run) - 2 * up()) / step**2

    def _tenor(self, term: str, times: list[float], run: Run) -> Array:
        def move(shift_bp: float) -> Position:
            return self._position.moved(*(SpreadMove(shift_bp, maturity=time) for time in times))

        if min(times) > self._last_maturity and self._leaves_the_book(move):
            return np.zeros((1, len(self._position.cash)))
        return self._slope(move, f"The {term} spreads", run)

    def _leaves_the_book(self, move: Callable[[float], Position]) -> bool:
        """Whether the book holds only tranches and indices, and the move leaves the curves as far as they reach."""
        if self._position.book.nonlinear(self._position.model):
            return False
        try:
            before, after = self._position.market.curves, move(1.0).market.curves
        except PricingError:
            return False
        times = np.minimum(np.append(after.knots, self._last_maturity), self._last_maturity)
        return bool(np.abs(after.cumulative(times) - before.cumulative(times)).max() < 1e-14)

    def _parameter(self, path: str, run: Run) -> Array | None:
        position, model = self._position, self._position.model
        assert model is not None

        def move(step: float) -> Position:
            return position.with_parameters(moved_parameters(model, path, step)).quickened()

        try:
            return self._slope(move, f"The parameter {path}", run)
        except PricingError as refusal:
            message = f"The parameter {path} cannot be moved either way: {refusal.message}"
            self.warnings.append(Caution("parameter-not-moved", message))
            return None

    def _vega(self, run: Run) -> Array:
        options = self._position.only(self._options)
        return options.moved(VolatilityMove(PCT)).pv(run) - options.pv(run)

    def _slope(self, move: Callable[[float], Position], what: str, run: Run) -> Array:
        """The change for one step up or, where that cannot be priced, the opposite of one step down."""
        try:
            return self.change(move(1.0), run)
        except PricingError as refusal:
            down = self.change(move(-1.0), run)
            message = f"{what} could not rise, so the figure is the opposite of a fall: {refusal.message}"
            self.warnings.append(Caution("one-sided-risk", message))
            return -down

    @cached_property
    def _options(self) -> list[int]:
        return [k for k, trade in enumerate(self._position.book.trades) if trade and trade.has_volatility]

    @cached_property
    def _last_maturity(self) -> float:
        """Of the tranches and indices."""
        valuers = self._position.book.linear(self._position.model)
        return max((float(legs.times[-1]) for valuer in valuers for legs in set(valuer.layers.legs)), default=0.0)

    @cached_property
    def _tenors(self) -> dict[str, list[float]]:
        """The times of each term at which some spread is quoted. An old series' 5Y and its names' are two times."""
        market = self._position.market
        own = (term for trade in self._position.book.trades if trade for term in trade.own_tenors)
        terms = {market.name_convention.maturity_time(term): term for term in own} | market.quoted_maturities
        tenors: dict[str, list[float]] = {}
        for time, term in sorted(terms.items()):
            tenors.setdefault(term, []).append(time)
        return tenors
