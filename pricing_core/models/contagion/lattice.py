"""The chain's future states, for options and leveraged super seniors."""

import numpy as np

from pricing_core.losses.lattice import Lattice, capped_levels
from pricing_core.market.pool import LivePool
from pricing_core.models.contagion.chain import Chain
from pricing_core.values import Array, Indices


class ChainLattice(Lattice):
    """There is no factor: the number of defaults is the whole state."""

    def __init__(self, pool: LivePool, times: Array, chain: Chain, losses: Array, warnings: tuple[str, ...]) -> None:
        super().__init__(pool, times)
        self._chain, self._losses, self.warnings = chain, losses, warnings
        self._stops = chain.stops(times)
        self._places = np.searchsorted(self._stops, times)

    def forward(self, mass: Array, start: int, end: int) -> Array:
        return np.maximum(self._chain.carry(mass, self._between(start, end)), 0) if end > start else mass

    def backward(self, values: Array, start: int, end: int) -> Array:
        return self._chain.carry(values[:, 0], self._between(start, end)[::-1])[:, None] if end > start else values

    def capped(self, dates: Indices, loss_strikes: Array, recovery_strikes: Array) -> tuple[Array, Array]:
        return capped_levels(self._losses[None, None], loss_strikes, recovery_strikes)

    def seconds(self, columns: int) -> float:
        return columns * (1e-5 * len(self.times) + self._chain.seconds(self.times, fresh_starts=len(self.times)))

    def default_transitions(self, start: int, end: int) -> Array:
        if self.times[start] == self.times[end]:
            return np.eye(self.shape[1])
        later, earlier = self.times[end : end + 1], self.times[start]
        return np.concatenate([self._chain.counts(later, state, earlier) for state in range(self.shape[1])])

    def _between(self, start: int, end: int) -> Array:
        return self._stops[self._places[start] : self._places[end] + 1]
