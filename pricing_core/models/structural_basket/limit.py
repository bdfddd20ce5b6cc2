"""The large-basket limit (section 4.2), by convolution.

Given the common moves, names are independent, and their density between monitoring dates solves a heat equation. Its
exact kernel is applied on a coarse grid, where the trapezoid rule converges geometrically, in a window that follows
the names that can still default on this path.
"""

import math
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from pricing_core.errors import NoSolution
from pricing_core.models.structural_basket.dynamics import CUT_NODES, CUT_WEIGHTS, Dynamics
from pricing_core.numerics.jit import inline, kernel
from pricing_core.values import Array

Singles = NDArray[np.float32]

SPACING = 0.65
"""In standard deviations of a name's own move over one step."""
REACH = 5.0
"""The standard deviations beyond which a name's own move is neglected."""

_TAPS = 16
_PHASES = 128  # kernels are tabulated for this many shifts within a cell
_MOST_CELLS = 50_000
_CUT = CUT_WEIGHTS.astype(np.float32)


def _by_phase(fine: Singles) -> Singles:
    """Row p holds a finely sampled density on the grid, once it has moved up by p phases."""
    cells = fine[1:].reshape(-1, _PHASES)
    return np.ascontiguousarray(np.vstack([cells.T[::-1], fine[:-1:_PHASES]]))


# The kernel is narrowed by the variance that interpolating its table adds.
_OFFSETS = np.linspace(-_TAPS / 2, _TAPS / 2, _TAPS * _PHASES + 1)
_VARIANCE = SPACING**-2 - 1 / (6 * _PHASES**2)
_BELL = (np.exp(-0.5 * _OFFSETS**2 / _VARIANCE) / math.sqrt(2 * math.pi * _VARIANCE)).astype(np.float32)
_KERNELS = _by_phase(_BELL) / _by_phase(_BELL).sum(axis=1, keepdims=True)


class Solver(Protocol):
    """Masses that start at some distances to default, under any paths of the common moves."""

    def defaulted(self, moves: Array) -> Array:
        """The mass in default by each monitoring date, shaped (paths, steps) like `moves`."""


def on_grid(distances: Array, dynamics: Dynamics, spacing: float) -> Array:
    """The distances, with names that cannot default drawn in to where that begins. Refuses too large a grid."""
    distances = np.minimum(distances, dynamics.travel(-1))
    if np.ptp(distances) > _MOST_CELLS * spacing:
        raise NoSolution(
            "the large-pool solver would need too fine a grid for distances to default that lie this far apart; lower "
            "the correlation, or set large_pool and multilevel to false",
            "/model/parameters",
        )
    return distances


class Convolution:
    def __init__(self, distances: Array, masses: Array, dynamics: Dynamics) -> None:
        self._spacing = SPACING * dynamics.own_deviation
        distances = on_grid(distances, dynamics, self._spacing)
        self._lowest = float(distances.min()) / self._spacing
        places = (distances / self._spacing - self._lowest) * _PHASES
        fine = np.zeros((int(places.max()) // _PHASES + 2 + _TAPS) * _PHASES + 1, np.float32)
        _blur(places, np.array(masses), _BELL, fine)
        self._first = _by_phase(fine)
        self._total = float(masses.sum())

    def defaulted(self, moves: Array) -> Array:
        defaulted = np.empty(moves.shape)
        _evolve(moves / self._spacing, self._first, self._lowest, _KERNELS, _CUT, self._total, defaulted)
        return defaulted


@kernel
def _blur(places: Array, masses: Array, bell: Singles, fine: Singles) -> None:
    """Add up a bell for each mass, split between the two nearest places."""
    for name in range(len(places)):
        start = int(places[name])
        upper = masses[name] * (places[name] - start)
        for side in range(2):
            mass, offset = np.float32(upper if side else masses[name] - upper), np.uint64(start + side)
            for i in range(np.uint64(len(bell))):
                fine[offset + i] += mass * bell[i]


@inline
def safe_levels(moves: Array, deviation: float, levels: Array) -> None:
    """For each date of one path, a distance above which no name defaults on that date or later."""
    fall = 0.0
    for step in range(len(moves) - 1, -1, -1):
        levels[step] = fall + REACH * deviation * math.sqrt(len(moves) - 1 - step)
        fall = max(0.0, fall - moves[step])


@kernel(fastmath={"contract", "reassoc", "nsz"})
def _evolve(
    moves: Array, first: Singles, lowest: float, kernels: Singles, cut: Singles, total: float, defaulted: Array
) -> None:
    """Distances are in cells, with the barrier at node 0. `masses[_TAPS + i]` belongs to node `base + i`."""
    steps, u = moves.shape[1], np.uint64
    room = first.shape[1] + int(2 * REACH / SPACING * math.sqrt(steps)) + 8 * _TAPS
    masses, moved = np.zeros(room, np.float32), np.zeros(room, np.float32)
    taps, safe = np.empty(_TAPS, np.float32), np.empty(steps)
    for path in range(len(moves)):
        safe_levels(moves[path], 1 / SPACING, safe)
        lost, bottom, base, size = 0.0, lowest, 0, 0
        for step in range(steps):
            bottom += moves[path, step]
            if step == 0 or size > 0:
                shift = bottom if step == 0 else moves[path, step]
                whole = math.floor(shift)
                place = (shift - whole) * _PHASES
                phase = u(min(int(place), _PHASES - 1))
                blend = np.float32(place - phase)
                base += whole + 1 - _TAPS // 2
                spread = REACH / SPACING * math.sqrt(step + 1) + 1
                top = min(safe[step] + CUT_NODES + 1, bottom + spread + first.shape[1] - _TAPS)
                size = max(0, min(first.shape[1] if step == 0 else size + _TAPS - 1, int(top) + 1 - base))
                if step == 0:
                    for i in range(u(size)):
                        moved[i] = first[phase, i] + blend * (first[phase + u(1), i] - first[phase, i])
                else:
                    for k in range(u(_TAPS)):
                        taps[k] = kernels[phase, k] + blend * (kernels[phase + u(1), k] - kernels[phase, k])
                    for i in range(u((size + 15) & -16)):
                        mass = np.float32(1e-25)  # keeps empty nodes clear of slow subnormal numbers
                        for k in range(_TAPS):
                            mass += taps[k] * masses[i + u(_TAPS - k)]
                        moved[i] = mass

                under = max(0, min(size, -CUT_NODES - base))
                fallen = np.float32(0.0)
                for i in range(u(under)):
                    fallen += moved[i]
                for i in range(u(under), u(max(0, min(size, CUT_NODES + 1 - base)))):
                    kept = moved[i] * cut[i + u(base + CUT_NODES)]
                    fallen += moved[i] - kept
                    moved[i] = kept
                lost += float(fallen)

                skip = min(size, max(under, int(bottom - spread) - 1 - base))
                base, size = base + skip, size - skip
                for i in range(u(size)):
                    masses[i + u(_TAPS)] = moved[i + u(skip)]
                for i in range(u(2 * _TAPS)):
                    masses[i + u(size + _TAPS)] = 0.0
            # Far in the tail the barrier's weights leave errors of either sign, which a loss must not show.
            defaulted[path, step] = min(total, max(lost, defaulted[path, step - 1] if step else 0.0))
