"""Where to sample the common factor Z, given that a name defaults if √ρ·Z + √(1 - ρ)·noise is below its threshold.

The trapezoid rule converges geometrically once its step is about the width over which the pool's own noise blurs a
strike. That width shrinks with √((1 - ρ) / ρ) and with the root of the number of names, and the step follows it. At a
high correlation the nodes keep to where some name's probability is neither 0 nor 1, so their number stays bounded.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from pricing_core.numerics.jit import kernel
from pricing_core.numerics.lanes import WIDTH
from pricing_core.values import Array, dense

_REACH = 7.2  # standard deviations: the tail beyond holds 3e-13
_FURTHEST = 8.5  # a threshold beyond this counts as here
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
        return min(0.22, scale * min(0.45, 1.9 / math.sqrt(crowd)) / fineness)

    spacing, loading = step(names), math.sqrt(correlation)
    anchored = functools.partial(_anchors, dense(thresholds), loading)
    if spacing < _NARROW_STEP / (3 if skipping else 1) and scale < 1:
        centres = np.sort(_clipped(thresholds) / loading, axis=1)
        crowd = names if thresholds.shape[1] < names else min(names, _largest_crowd(centres, 4 * scale))
        spacing = min(step(crowd), _NARROW_STEP)
        return _around(centres, anchored(spacing)[:, None], _REACH * scale, spacing)
    return Nodes(*_even(anchored(spacing), spacing, WIDTH * math.ceil(2 * _REACH / spacing / WIDTH)))


@kernel(fastmath={"reassoc"})
def _anchors(thresholds: Array, loading: float, step: float) -> Array:
    """Offsets that carry the nodes along when spreads or the correlation move, so that the rule's error stays put."""
    anchors = np.empty(len(thresholds))
    for t in range(len(thresholds)):
        total = 0.0
        for name in range(thresholds.shape[1]):
            total += min(max(thresholds[t, name], -_FURTHEST), _FURTHEST)
        anchors[t] = total / (thresholds.shape[1] * loading) % step
    return anchors


@kernel
def _even(anchors: Array, step: float, count: int) -> tuple[Array, Array]:
    """The points and weights of `count` nodes, `step` apart, whose middle is each time's anchor."""
    points, weights, bell = np.empty((len(anchors), count)), np.empty((len(anchors), count)), np.empty(count)
    for node in range(count):
        bell[node] = math.exp(-((step * (node - count // 2)) ** 2) / 2)
    for t, anchor in enumerate(anchors):
        tilt, ratio, total = 1.0, math.exp(-step * anchor), 0.0  # a shifted bell is a tilted one
        for node in range(count):
            points[t, node], weights[t, node] = step * (node - count // 2) + anchor, bell[node] * tilt
            tilt, total = tilt * ratio, total + weights[t, node]
        for node in range(count):
            weights[t, node] *= 1 / total
    return points, weights


def _clipped(thresholds: Array) -> Array:
    return np.minimum(np.maximum(thresholds, -_FURTHEST), _FURTHEST)


def _largest_crowd(centres: Array, width: float) -> int:
    """The most centres of one time that lie within `width`."""
    line = (centres + 100 * np.arange(len(centres))[:, None]).ravel()
    return int((np.searchsorted(line, line + width, side="right") - np.arange(len(line))).max())


def _between(thresholds: Array) -> Nodes:
    """At correlation one nothing changes between thresholds, so one node in each gap is exact."""
    edges = np.concatenate([thresholds[:, :1] - 0.5, thresholds, thresholds[:, -1:] + 0.5], axis=1)
    return Nodes((edges[:, 1:] + edges[:, :-1]) / 2, np.diff(ndtr(thresholds), axis=1, prepend=0.0, append=1.0))


def _around(centres: Array, anchors: Array, reach: float, step: float) -> Nodes:
    """Points `step` apart within `reach` of a centre. Each also takes the weight of the skipped ones nearest it."""
    half = math.ceil(reach / step)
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
