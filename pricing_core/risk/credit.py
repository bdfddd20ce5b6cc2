"""A move of credit spreads, for any model."""

from functools import cached_property

import numpy as np

from pricing_core.errors import NoSolution
from pricing_core.losses.model import Model, OwnMarginals, SingleNames
from pricing_core.market.inputs import MAX_NAMES
from pricing_core.market.moves import SpreadMove
from pricing_core.products.layers import Layers
from pricing_core.risk.position import Position
from pricing_core.run import Run
from pricing_core.values import BP

_REFERENCE_MATURITY = "5Y"


class CreditMoves:
    """Moves every quoted spread. A model with default rates of its own is scaled until its 5Y index moves as far."""

    def __init__(self, position: Position, run: Run) -> None:
        self._position, self._run = position, run

    def moved(self, shift_bp: float, factor: float = 1.0) -> Position:
        moved = self._position.moved(SpreadMove(shift_bp, factor))
        if not self._position.has_own_marginals or (shift_bp, factor) == (0, 1):
            return moved
        return moved.with_model(self._model_at(self.spread * factor + BP * shift_bp))

    @cached_property
    def spread(self) -> float:
        """The five-year index spread, as a decimal."""
        if self._position.model is None or not self._position.has_own_marginals:
            return self._position.market.index_spread(_REFERENCE_MATURITY)
        return self._index_spread(self._position.model)

    def _model_at(self, target: float) -> Model:
        """By secants in logarithms, in which the spread is nearly linear."""
        model, market = self._position.model, self._position.market
        assert isinstance(model, OwnMarginals)
        if min(target, self.spread) <= 0:
            raise NoSolution(f"the model's index spread of {self.spread / BP:g} bp cannot be moved this way")
        goal = np.log(target / self.spread)
        before, reached_before, x = 0.0, 0.0, float(np.clip(goal, -1, 1))
        for _ in range(25):
            shifted = model.with_credit_shift(market, float(np.expm1(x)))
            reached = np.log(max(self._index_spread(shifted), 1e-300) / self.spread)
            if abs(reached - goal) <= (1e-3 if shifted.simulated else 1e-7) * abs(goal):
                return shifted
            if reached == reached_before:
                break
            step = (goal - reached) * (x - before) / (reached - reached_before)
            before, reached_before, x = x, reached, x + float(np.clip(step, -1, 1))
        raise NoSolution(f"no scaling of the model's default rates gives an index spread of {target / BP:g} bp")

    def _index_spread(self, model: Model) -> float:
        market = self._position.market
        legs = market.legs(_REFERENCE_MATURITY)
        if model.simulated and isinstance(model, SingleNames) and market.pool.size <= MAX_NAMES:
            defaults = model.name_default_probabilities(market, np.arange(market.pool.size), legs.times[1:])
            return market.index_spread(_REFERENCE_MATURITY, np.pad(defaults, ((0, 0), (1, 0))))
        return float(Layers(market, [legs], [None]).values(model, self._run).par_spreads()[0][0])
