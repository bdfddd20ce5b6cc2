"""The large-basket limit by the paper's finite differences (section 5), of second order in space and in time."""

import math

import numpy as np

from pricing_core.models.structural_basket.dynamics import Dynamics
from pricing_core.models.structural_basket.limit import REACH, on_grid, safe_levels
from pricing_core.numerics.jit import inline, kernel
from pricing_core.values import Array

_STARTUP = 2  # Rannacher: this many Crank-Nicolson steps give way to twice as many implicit half steps


class FiniteDifferences:
    """The drift goes into the shift at each monitoring date, where it is exact, and not into the heat equation."""

    def __init__(self, distances: Array, masses: Array, dynamics: Dynamics, spacing: float, time_steps: int) -> None:
        self._spacing, self._deviation, self._time_steps = spacing, dynamics.own_deviation / spacing, time_steps
        distances = on_grid(distances, dynamics, spacing)
        self._margin = math.ceil((REACH + 1) * self._deviation) + 2
        self._below = self._margin + math.ceil(max(0.0, -distances.min()) / spacing)
        places = distances / spacing + self._below
        cells = places.astype(np.int64)
        size = int(cells.max()) + 2
        self._start = np.bincount(cells, masses * (1 - (places - cells)), size).astype(float)
        self._start += np.bincount(cells + 1, masses * (places - cells), size)

    def defaulted(self, moves: Array) -> Array:
        defaulted = np.empty(moves.shape)
        _evolve(
            moves / self._spacing, self._start, self._below, self._margin, self._deviation, self._time_steps, defaulted
        )
        return defaulted


@inline
def _time_step(masses: Array, pivots: Array, ratio: float, explicit: float) -> None:
    """Solve (1 - ratio D) new = (1 + explicit D) old in place, where D is the second difference and the ends are 0."""
    before, carried = 0.0, 0.0
    for node in range(1, len(masses) - 1):
        here = masses[node]
        right = here + explicit * (before - 2 * here + masses[node + 1]) + 1e-100  # the last keeps subnormals away
        carried = right * pivots[node] + ratio * pivots[node] * carried
        masses[node], before = carried, here
    for node in range(len(masses) - 3, 0, -1):
        carried = masses[node] + ratio * pivots[node] * carried
        masses[node] = carried


@kernel(fastmath={"contract"})
def _evolve(
    moves: Array, start: Array, below: int, margin: int, deviation: float, time_steps: int, defaulted: Array
) -> None:
    """Distances are in cells, with the barrier at node `below`.

    Each path's grid ends where names are safe for the rest of it, so what leaves through the top has survived.
    """
    steps = moves.shape[1]
    ratio = deviation**2 / (4 * time_steps)
    safe = np.empty(steps)
    for path in range(len(moves)):
        safe_levels(moves[path], deviation, safe)
        needed, risen, highest = REACH * deviation + safe[0] - moves[path, 0], 0.0, 0.0
        for step in range(steps):
            risen += moves[path, step]
            needed, highest = max(needed, safe[step]), max(highest, risen)
        reached = len(start) - below + highest + REACH * deviation * math.sqrt(steps)
        size = below + int(min(needed, reached)) + margin
        masses, moved, pivots = np.zeros(size), np.zeros(size), np.zeros(size)
        for node in range(1, size - 1):
            masses[node] = start[node] if node < len(start) else 0.0
            pivots[node] = 1 / (1 + 2 * ratio - ratio**2 * pivots[node - 1])
        lost = 0.0
        for step in range(steps):
            for substep in range(time_steps + _STARTUP):
                _time_step(masses, pivots, ratio, 0.0 if substep < 2 * _STARTUP else ratio)
            # Equations 5.6 and 5.7: shift the linear interpolant, then integrate it over each cell above the barrier.
            whole = math.floor(moves[path, step] + 0.5)
            part = moves[path, step] - whole
            down, up = 0.5 * (0.5 - part) ** 2, 0.5 * (0.5 + part) ** 2
            for node in range(size):
                moved[node] = 0.0
            for node in range(1, size - 1):
                to, mass = node + whole, masses[node]
                gap = below - to - part
                under = 0.5 * max(0.0, 1 - abs(gap)) ** 2
                under = 1 - under if gap > 0 else under
                lost += mass * under
                if below - 1 <= to < size - 2:
                    moved[to - 1] += mass * max(0.0, down - under)
                    moved[to] += mass * max(0.0, 1 - up - max(down, under))
                    moved[to + 1] += mass * max(0.0, min(up, 1 - under))
            masses, moved = moved, masses
            defaulted[path, step] = lost
