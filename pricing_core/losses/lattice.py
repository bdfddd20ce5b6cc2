"""Models whose future states can be listed, so that a trade can be valued in each of them.

A state is a level of the model's common factor, such as the number of jumps so far, and a number of defaults in the
live pool from today. Arrays end in these two axes. A model with no factor has one level.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Protocol, runtime_checkable

import numpy as np

from pricing_core.errors import Unsupported
from pricing_core.market.pool import LivePool
from pricing_core.market.state import MarketState
from pricing_core.values import Array, Indices

MAX_LATTICE_NAMES = 1_000


class Lattice(ABC):
    """The states at some `times`, which ascend from zero. Methods name a time by its place among them.

    Today's state is the first on both axes. The constructor is quick, and refuses what cannot be priced.
    """

    has_factor = False
    warnings: tuple[str, ...] = ()
    degenerate: str | None = None
    """If the parameters say nothing of future spreads, so that they can price no option: a sentence that says why."""

    def __init__(self, pool: LivePool, times: Array, levels: int = 1) -> None:
        if pool.size > MAX_LATTICE_NAMES:
            message = f"a lattice of defaults takes a pool of at most {MAX_LATTICE_NAMES} live names"
            raise Unsupported(message, "/market/pool")
        self.pool, self.times, self.shape = pool, times, (levels, pool.size + 1)

    @abstractmethod
    def forward(self, mass: Array, start: int, end: int) -> Array:
        """Where some probability mass on the states at `start` stands at the later `end`."""

    @abstractmethod
    def backward(self, values: Array, start: int, end: int) -> Array:
        """The expectations, in each state at `start`, of values at the later `end`, shaped (columns, *shape)."""

    @abstractmethod
    def capped(self, dates: Indices, loss_strikes: Array, recovery_strikes: Array) -> tuple[Array, Array]:
        """E[min(loss, strike)] and E[min(recovered notional, strike)] of the live pool, given the state.

        Each is shaped (dates, strikes, *shape), with length one for dates or levels where they do not matter.
        """

    @abstractmethod
    def seconds(self, columns: int) -> float:
        """Roughly how long it takes to step this many columns through all the times."""

    def today(self) -> Array:
        mass = np.zeros(self.shape)
        mass[0, 0] = 1.0
        return mass

    def probabilities(self, date: int) -> Array:
        return self.forward(self.today(), 0, date) if date else self.today()

    def backward_to_each(self, values: Array, starts: Sequence[int], end: int) -> Array:
        """`backward` to each of some ascending dates before `end`, shaped (starts, columns, *shape)."""
        expected = np.empty((len(starts), *values.shape))
        for place in reversed(range(len(starts))):
            expected[place] = values = self.backward(values, starts[place], end)
            end = starts[place]
        return expected

    def expected_sum(self, dates: Sequence[int], amounts: Callable[[int], Array]) -> Array:
        """In each state at the first of some dates, the expected sum of `amounts(place)` over all of them."""
        total = amounts(len(dates) - 1)
        for place in reversed(range(len(dates) - 1)):
            total = self.backward(total, dates[place], dates[place + 1]) + amounts(place)
        return total

    def default_transitions(self, start: int, end: int) -> Array:
        """For `Transitions`: Hull and White's equation 16. Given only the defaults, Bayes' rule weighs the levels."""
        mass, counts = self.probabilities(start), self.shape[1]
        reachable = mass.sum(axis=0) > 1e-250
        weights = np.where(reachable, mass, mass.sum(axis=1, keepdims=True))
        weights /= weights.sum(axis=0)
        columns = []
        for ends in np.array_split(np.eye(counts), 1 + mass.size * counts // 2_000_000):
            indicators = np.repeat(ends[:, None, :], self.shape[0], axis=1)
            columns.append((self.backward(indicators, start, end) * weights).sum(axis=1))
        return np.concatenate(columns).T


def capped_levels(losses: Array, loss_strikes: Array, recovery_strikes: Array) -> tuple[Array, Array]:
    """`Lattice.capped`, for names of equal weight whose loss in each state is known: (dates, levels, counts)."""
    recovered = np.linspace(0, 1, losses.shape[-1]) - losses
    return (
        np.minimum(losses[:, None], loss_strikes[:, None, None]),
        np.minimum(recovered[:, None], recovery_strikes[:, None, None]),
    )


@runtime_checkable
class Lattices(Protocol):
    """A dynamic model, which can price options and leveraged super seniors."""

    def lattice(self, market: MarketState, times: Array) -> Lattice:
        """`times` ascend from zero, and end at the maturity of the trades."""


@runtime_checkable
class Transitions(Protocol):
    """A model that knows how the number of defaults moves from one time to another."""

    def default_transitions(self, market: MarketState, start_time: float, end_time: float) -> Array:
        """Row m, column n: the probability of n defaults from today to `end_time`, given m to `start_time`.

        `start_time` may be zero. Rows add up to one.
        """
