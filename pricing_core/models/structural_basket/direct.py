"""Direct simulation of every name, on given paths of the common moves."""

from typing import Any

import numpy as np

from pricing_core.models.structural_basket.distances import MAX_DISTANCE, Distances
from pricing_core.models.structural_basket.limit import Singles
from pricing_core.numerics.jit import kernel
from pricing_core.numerics.random import halves, normal_pair, substream, to_normals
from pricing_core.numerics.vector_math import F32, U64, exp, fma
from pricing_core.values import Array, Indices

LANES = 16
_GONE = -1e30


class Names:
    """Some of a pool's names. Each draws by its place in the original pool, whichever others are simulated."""

    def __init__(self, distances: Distances, rows: Indices, positions: Indices, own_deviation: float) -> None:
        self._count, self._dispersion, self._deviation = len(rows), distances.dispersion, own_deviation
        padding = (0, -len(rows) % LANES)
        medians = distances.medians[np.zeros_like(rows) if distances.shared else rows]
        self._medians = np.pad(medians, padding).astype(np.float32)
        self._positions = np.pad(positions[rows], padding).astype(np.uint64)

    def periods(self, key: np.uint64, moves: Array, labels: Array) -> Singles:
        """Shaped (paths, names): `labels[..., n]` for a name that survives n monitoring dates.

        `labels` has one row, or one for each path.
        """
        periods = np.empty((len(moves), self._count), np.float32)
        table = np.atleast_2d(labels).astype(np.float32)
        _simulate(key, moves, self._medians, self._positions, self._dispersion, self._deviation, table, periods)
        return periods


@kernel
def _simulate(
    key: Any,
    moves: Array,
    medians: Singles,
    positions: Any,
    dispersion: float,
    deviation: float,
    labels: Singles,
    periods: Singles,
) -> None:
    names, steps, scale = U64(len(medians)), moves.shape[1], F32(deviation)
    distances, survived = np.empty(len(medians), np.float32), np.empty(len(medians), np.float32)
    high, low = np.empty(len(medians), np.int32), np.empty(len(medians), np.int32)
    for path in range(len(moves)):
        path_key = substream(key, path)
        for name in range(names):
            distances[name], survived[name] = medians[name], 0
        if dispersion > 0:
            start_key = substream(path_key, 0)
            for name in range(names):
                drawn = medians[name] * exp(F32(dispersion) * normal_pair(start_key, positions[name])[0])
                distances[name] = drawn if drawn < F32(MAX_DISTANCE) else F32(MAX_DISTANCE)
        # Normal draws come in pairs, and so do the steps.
        for step in range(0, steps, 2):
            step_key = substream(path_key, step + 1)
            first_move, second_move = F32(moves[path, step]), F32(moves[path, min(step + 1, steps - 1)])
            second_counts = F32(step + 1 < steps)
            for name in range(names):
                high[name], low[name] = halves(step_key, positions[name])
            for name in range(names):
                one, other = to_normals(high[name], low[name])
                first = fma(scale, one, distances[name] + first_move)
                second = fma(scale, other, first + second_move) if first > F32(0) else F32(_GONE)
                distances[name] = second if second > F32(0) else F32(_GONE)
                survived[name] += (F32(1) if first > F32(0) else F32(0)) + (
                    second_counts if second > F32(0) else F32(0)
                )
        row = U64(path % len(labels))
        for name in range(U64(periods.shape[1])):
            periods[path, name] = labels[row, U64(np.int64(survived[name]))]
