"""What tranches have lost, and have left, in each state of a lattice."""

from collections.abc import Sequence

import numpy as np

from pricing_core.errors import NoSolution
from pricing_core.losses.lattice import Lattice
from pricing_core.market.legs import Legs
from pricing_core.market.state import MarketState
from pricing_core.products.layers import Layers, between, distinct_strikes
from pricing_core.values import Array, Indices


class Slices:
    """Some tranches, as strikes in percent, that share their legs. `layers` values them as plain tranches."""

    def __init__(self, market: MarketState, legs: Legs, strikes: Sequence[tuple[float, float]]) -> None:
        self.legs = legs
        self.layers = layers = Layers(market, [legs] * len(strikes), strikes)
        self._loss_strikes, self._loss_columns = distinct_strikes(layers.loss_bounds)
        self._recovery_strikes, self._recovery_columns = distinct_strikes(layers.recovery_bounds)
        self._scale = (market.pool.factor / layers.widths)[:, None, None]

    def states(self, lattice: Lattice, dates: Indices) -> tuple[Array, Array]:
        """The loss from today, and the outstanding notional, per unit of original notional.

        Each is shaped (dates, tranches, *lattice.shape). Read-only.
        """
        losses, recoveries = lattice.capped(dates, self._loss_strikes, self._recovery_strikes)
        lost = self._scale * between(losses, self._loss_columns)
        left = self.layers.factor[:, None, None] - lost - self._scale * between(recoveries, self._recovery_columns)
        shape = (len(dates), len(self._scale), *lattice.shape)
        return np.broadcast_to(lost, shape), np.broadcast_to(left, shape)


def require_agreement(on_lattice: Array, plain: Array) -> None:
    """A lattice's legs must be the plain tranches', but for the error of its grid."""
    if not (np.abs(on_lattice - plain) <= 0.02 * np.abs(plain) + 1e-7).all():
        raise NoSolution("the model's lattice is too coarse to value this tranche accurately", "/model/parameters")
