"""Where to sample the common factor Z, given that a name defaults if √ρ·Z + √(1 - ρ)·noise is below its threshold.

The trapezoid rule converges geometrically once its step is about the width over which the pool's own noise blurs a
strike. That width shrinks with √((1 - ρ) / ρ) and with the root of the number of names, and the step follows it. At a
high correlation the nodes keep to where some name's probability is neither 0 nor 1, so their number stays bounded.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from pricing_core.numerics.lanes import WIDTH
from pricing_core.values import Array

_REACH = 7.2  # standard deviations: the tail beyond holds 3e-13
_NARROW_STEP = 0.11  # below this it pays to leave out the nodes far from every threshold


@dataclass(frozen=True, eq=False)
class Nodes:
    """Both shaped (times, nodes), with the points ascending."""

    points: Array
    weights: Array

    def at(self, times: slice) -> "Nodes":
        return Nodes(self.points[times], self.weights[times])


def factor_nodes(
    thresholds: Array, correlation: float, names: int, fineness: float, large_pool: bool, skipping: bool = False
) -> Nodes:
    """For `thresholds` shaped (times, any number), which stand for `names` names. `fineness` divides the step.

    `skipping` says that idle nodes cost the caller little, so that they are seldom worth leaving out.
    """
    times = len(thresholds)
    if correlation == 0:
        return Nodes(np.zeros((times, 1)), np.ones((times, 1)))
    scale = math.sqrt((1 - correlation) / correlation)
    if correlation == 1:
        return _between(np.sort(_clipped(thresholds), axis=1))

    def step(crowd: float) -> float:
        """Where `crowd` names turn from alive to defaulted together."""
        if large_pool:  # nothing blurs the strike, and the error goes with step² × the loss's slope
            return min(0.5 * scale, 0.01 * min(1.0, math.sqrt(scale * names / crowd))) / fineness
        return min(0.25, scale * min(0.45, 1.9 / math.sqrt(crowd)) / fineness)

    centres, spacing = _clipped(thresholds) / math.sqrt(correlation), step(names)
    if spacing < _NARROW_STEP / (3 if skipping else 1) and scale < 1:
        centres.sort(axis=1)
        crowd = names if thresholds.shape[1] < names else min(names, _largest_crowd(centres, 4 * scale))
        return _around(centres, _REACH * scale, min(step(crowd), _NARROW_STEP))
    half = WIDTH // 2 * math.ceil(2 * _REACH / spacing / WIDTH)
    points = spacing * np.arange(-half, half) + _anchors(centres, spacing)
    weights = np.exp(-0.5 * points**2)
    return Nodes(points, weights / weights.sum(axis=1, keepdims=True))


def _anchors(centres: Array, step: float) -> Array:
    """Offsets that carry the nodes along when spreads or the correlation move, so that the rule's error stays put."""
    return np.mod(centres.sum(axis=1, keepdims=True) / centres.shape[1], step)


def _clipped(thresholds: Array) -> Array:
    return np.minimum(np.maximum(thresholds, -8.5), 8.5)


def _largest_crowd(centres: Array, width: float) -> int:
    """The most centres of one time that lie within `width`."""
    line = (centres + 100 * np.arange(len(centres))[:, None]).ravel()
    return int((np.searchsorted(line, line + width, side="right") - np.arange(len(line))).max())


def _between(thresholds: Array) -> Nodes:
    """At correlation one nothing changes between thresholds, so one node in each gap is exact."""
    edges = np.concatenate([thresholds[:, :1] - 0.5, thresholds, thresholds[:, -1:] + 0.5], axis=1)
    return Nodes((edges[:, 1:] + edges[:, :-1]) / 2, np.diff(ndtr(thresholds), axis=1, prepend=0.0, append=1.0))


def _around(centres: Array, reach: float, step: float) -> Nodes:
    """Points `step` apart within `reach` of a centre. Each also takes the weight of the skipped ones nearest it."""
    half, anchors = math.ceil(reach / step), _anchors(centres, step)
    firsts = np.round((centres - anchors) / step).astype(np.int64) - half
    counts = np.full(firsts.shape, 2 * half + 1)
    counts[:, :-1] = np.minimum(np.diff(firsts, axis=1), 2 * half + 1)
    totals = counts.sum(axis=1)
    length = WIDTH * math.ceil(totals.max() / WIDTH)
    counts[:, -1] += length - totals
    offsets = np.repeat((firsts - np.cumsum(counts, axis=1) + counts).ravel(), counts.ravel())
    points = anchors + step * (offsets.reshape(len(centres), -1) + np.arange(length, dtype=np.float64))
    # The sum of the trapezoid rule's weights below x, by the Euler-Maclaurin formula.
    x = (points[:, 1:] + points[:, :-1]) / 2
    density = np.exp(-(x**2) / 2) / math.sqrt(2 * math.pi)
    below = ndtr(x) + x * density * (step**2 / 24 + (3 - x**2) * (7 * step**4 / 5760))
    return Nodes(points, np.maximum(np.diff(below, axis=1, prepend=0.0, append=1.0), 0))
