"""Simulated default times: a name defaults by its own drift or at a common jump, whichever comes first."""

import numpy as np

from pricing_core.losses.default_times import Sampler, crossing_times, generator, time_grid
from pricing_core.losses.simulation import Chunk
from pricing_core.models.hazard_jump.dynamics import Dynamics
from pricing_core.models.hazard_jump.jumps import survival
from pricing_core.values import Array


def path_sampler(dynamics: Dynamics, years: float) -> Sampler:
    """The jumps' times are exact, and the drift is taken as flat between the times of a fine grid."""
    times, names = time_grid(years, dynamics.curves.knots), dynamics.pool.size
    drifts = dynamics.drifts(dynamics.curves.cumulative(times), dynamics.probabilities(times))
    drifts = np.broadcast_to(np.maximum.accumulate(np.maximum(drifts, 0), axis=1), (names, len(times)))
    # For each process: the jumps expected by each time, and each name's probability of default within so many jumps.
    processes = [
        (np.append(0.0, jumps.expected(times)), np.broadcast_to(1 - survival(each), (names, each.shape[1])))
        for jumps, each in zip(dynamics.processes, dynamics.next_default, strict=True)
    ]

    def sample(chunk: Chunk) -> Array:
        rng, shape = generator(chunk), (chunk.paths, names)
        first = crossing_times(
            times, lambda step, _, name: drifts[name, step], drifts[:, -1], rng.exponential(size=shape)
        )
        for expected, defaulted in processes:
            arrivals = np.cumsum(rng.exponential(size=(chunk.paths, defaulted.shape[1])), axis=1)
            jump_times = np.interp(arrivals, expected, np.append(0.0, times), right=np.inf)
            jump_times[:, -1] = np.inf  # for a name that survives every jump that is counted
            uniforms = rng.random(size=shape)
            survived = np.column_stack([row[1:].searchsorted(u) for row, u in zip(defaulted, uniforms.T, strict=True)])
            first = np.minimum(first, np.take_along_axis(jump_times, survived, axis=1))
        return first

    return sample
