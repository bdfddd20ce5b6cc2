"""Each measure of risk, by moving a position and pricing it again on the same random numbers."""

from collections.abc import Callable
from functools import cached_property
from typing import Literal

import numpy as np

from pricing_core.errors import PricingError
from pricing_core.products.trades import Cds
from pricing_core.risk.by_name import ByName
from pricing_core.risk.credit import CreditMoves
from pricing_core.risk.parameters import is_correlation, movable_paths, moved_parameters
from pricing_core.risk.position import Position
from pricing_core.run import Run
from pricing_core.values import Array

Measure = Literal[
    "cs01",
    "cs01_by_tenor",
    "cs01_by_name",
    "delta",
    "gamma",
    "jump_to_default",
    "parameters",
    "recovery",
    "rate",
    "theta",
]
Figures = dict[str, Array | dict[str, Array]]
"""Result fields. Each array is shaped (batches, trades)."""

_BY_NAME = ("cs01_by_name", "jump_to_default")


class Measures:
    """Has a method for each `Measure`, which returns its `Figures`."""

    def __init__(self, position: Position) -> None:
        self._position = position
        self._by_name = ByName(position)
        self._base: Array | None = None
        self._up: Array | None = None
        self.warnings: list[str] = []

    def obstacle(self, measure: Measure) -> str | None:
        """Why `measure` has no answer for this position, if that is known beforehand."""
        model = self._position.model
        if measure in _BY_NAME:
            return self._by_name.obstacle(measure)
        if measure in ("delta", "parameters") and model is None:
            return "the request has no model"
        if measure == "parameters" and model is not None and not movable_paths(model):
            return "the model has no parameters to move"
        if measure == "cs01_by_tenor" and self._position.has_own_margins:
            return "the model's parameters, not a curve of spreads, set its default probabilities"
        return None

    def pricings(self, measure: Measure) -> float:
        """The cost of `measure`, in pricings of the book."""
        if measure in _BY_NAME:
            return self._by_name.pricings(measure)
        if measure == "parameters" and self._position.model is not None:
            return len(movable_paths(self._position.model))
        if measure in ("cs01", "gamma") and self._position.has_own_margins:
            return 3
        return len(self._tenors) if measure == "cs01_by_tenor" else 1

    def base(self, run: Run) -> Array:
        if self._base is None:
            self._base = self._position.pv(run)
        return self._base

    def change(self, moved: Position, run: Run) -> Array:
        after, before = moved.pv(run), self.base(run)
        return after - before if len(after) == len(before) else after.mean(axis=0, keepdims=True) - before

    def cs01(self, run: Run) -> Figures:
        return {"cs01": self._spreads_up(run)}

    delta = cs01  # the report divides by the hedges' own

    def gamma(self, run: Run) -> Figures:
        up, moves = self._spreads_up(run), CreditMoves(self._position, run)
        try:
            return {"gamma": up + self.change(moves.moved(-1), run)}
        except PricingError:
            self.warnings.append("spreads cannot fall 1 bp, so gamma is taken over rises of 1 and 2 bp")
            return {"gamma": self.change(moves.moved(2), run) - 2 * up}

    def cs01_by_tenor(self, run: Run) -> Figures:
        maturity = self._position.market.convention.maturity_time
        changes = {}
        for number, (time, term) in enumerate(self._tenors.items()):

            def move(step: float, time: float = time) -> Position:
                return self._position.with_spreads(lambda spread, at: spread + step * (maturity(at) == time))

            part = run.part(number / len(self._tenors), (number + 1) / len(self._tenors))
            changes[term] = self._slope(move, f"the {term} spreads", part)
        return {"cs01_by_tenor": changes}

    def cs01_by_name(self, run: Run) -> Figures:
        return {"cs01_by_name": self._labelled(self._by_name.cs01(run))}

    def jump_to_default(self, run: Run) -> Figures:
        return {"jump_to_default": self._labelled(self._by_name.jump_to_default(run))}

    def parameters(self, run: Run) -> Figures:
        model = self._position.model
        assert model is not None
        paths, changes = movable_paths(model), {}
        for number, path in enumerate(paths):

            def move(step: float, path: str = path) -> Position:
                return self._position.with_parameters(moved_parameters(model, path, step))

            try:
                changes[path] = self._slope(move, path, run.part(number / len(paths), (number + 1) / len(paths)))
            except PricingError as refusal:
                self.warnings.append(f"{path} cannot be moved either way: {refusal.message}")
        correlations = [change for path, change in changes.items() if is_correlation(path)]
        return {"parameters": changes} | ({"correlation01": np.sum(correlations, axis=0)} if correlations else {})

    def recovery(self, run: Run) -> Figures:
        return {"recovery01": self._slope(lambda step: self._position.with_recoveries(0.01 * step), "recoveries", run)}

    def rate(self, run: Run) -> Figures:
        return {"rate01": self._slope(self._position.with_rates, "rates", run)}

    def theta(self, run: Run) -> Figures:
        return {"theta": self.change(self._position.later(1), run)}

    def _spreads_up(self, run: Run) -> Array:
        if self._up is None:
            self._up = self._slope(CreditMoves(self._position, run).moved, "spreads", run)
        return self._up

    def _slope(self, move: Callable[[float], Position], what: str, run: Run) -> Array:
        """The change for one step up or, where that cannot be priced, the opposite of one step down."""
        run.report(0)
        try:
            return self.change(move(1.0), run)
        except PricingError as refusal:
            down = self.change(move(-1.0), run)
            self.warnings.append(f"{what} could not rise, so the figure is the opposite of a fall: {refusal.message}")
            return -down

    def _labelled(self, changes: Array) -> dict[str, Array]:
        return dict(zip(self._position.market.pool.labels, changes[:, None], strict=True))

    @cached_property
    def _tenors(self) -> dict[float, str]:
        """Each maturity at which some spread is quoted, by its time."""
        market = self._position.market
        terms = [quote.maturity for quote in market.inputs.index_quotes]
        if market.inputs.pool is not None and market.has_name_spreads:
            terms += market.name_quotes.terms
        terms += [trade.maturity for trade in self._position.trades if isinstance(trade, Cds) and trade.name is None]
        return dict(sorted({market.convention.maturity_time(term): term for term in reversed(terms)}.items()))
