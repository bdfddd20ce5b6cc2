"""Base tranches' expected losses between the points of a skew, in a shape that has no arbitrage.

At one time, the slope of E[min(loss, k)] in k is the probability that the loss passes k. So there is no arbitrage in
the strike if that slope falls, and stays above zero. The points fix its average between each two of them. At a point
it is taken between the averages on either side, and from there it falls as a power of the distance to the next point.
Below the first point the copula itself serves. Where the points have an arbitrage of their own, the loss is linear.
"""

from dataclasses import dataclass

import numpy as np

from pricing_core.market.pool import LivePool
from pricing_core.values import Array

_PROBE = 0.05  # of the first point's strike: the layer above it that gives the copula's own slope there


@dataclass(frozen=True, eq=False)
class Shape:
    """All strikes are on the live pool."""

    pool: LivePool
    points: Array
    """Ascending, above zero and below the largest loss."""
    strikes: Array
    """The strikes that were asked for."""
    largest: float
    """The largest loss."""

    @property
    def anchors(self) -> Array:
        """The strikes that the copula must answer: the low ones, the first point, its probe, the others, and one."""
        first, gap = self.points[0], np.append(self.points, self.largest)[1] - self.points[0]
        probe = first + min(_PROBE * self._original(first), gap / 2)
        return np.concatenate([self.strikes[: self.low], [first, probe], self.points[1:], [1.0]])

    @property
    def low(self) -> int:
        """How many of the strikes lie below the first point."""
        return int(self.strikes.searchsorted(self.points[0]))

    def losses(self, anchored: Array, shortened: Array | float = 0.0) -> Array:
        """From the copula's answers at `anchors`, on the last axis, to those at `strikes`.

        `shortened` lowers the largest loss, and broadcasts against the other axes.
        """
        low, first, anchors = self.low, self.points[0], self.anchors
        values = np.delete(anchored[..., low:], 1, axis=-1)
        is_top = np.arange(len(self.points)) == len(self.points) - 1
        widths = np.diff(self.points, append=self.largest) - np.multiply.outer(shortened, is_top)
        averages = np.diff(values, axis=-1) / widths
        probe = (anchored[..., low + 1 : low + 2] - values[..., :1]) / (anchors[low + 1] - first)
        slopes = np.concatenate([probe, self._inner_slopes(averages, widths), np.zeros(probe.shape)], axis=-1)
        above, below = np.maximum(slopes[..., :-1] - averages, 0), np.maximum(averages - slopes[..., 1:], 0)

        layer = self.points.searchsorted(self.strikes[low:], side="right") - 1
        left = np.maximum(1 - (self.strikes[low:] - self.points[layer]) / widths[..., layer], 0)
        bulge = (widths * below)[..., layer] * (1 - left ** (above / (below + 1e-300))[..., layer])
        between = values[..., 1:][..., layer] + left * (bulge - (widths * averages)[..., layer])

        # A falling skew can make the next layer steeper than the copula is at the first point. It is then flattened.
        average = values[..., :1] / first
        kept = np.clip((average - averages[..., :1]) / np.maximum(average - probe, 1e-300), 0, 1)
        straight = average * self.strikes[:low]
        flattened = straight + kept * (anchored[..., :low] - straight)
        return np.concatenate([np.where(averages[..., :1] > probe, flattened, anchored[..., :low]), between], axis=-1)

    def _inner_slopes(self, averages: Array, widths: Array) -> Array:
        """At each point but the first: a power of the strike through the averages on either side."""
        spans = np.log1p(widths / self._original(self.points))
        share = spans[..., 1:] / (spans[..., 1:] + spans[..., :-1])
        positive = np.maximum(averages, 0)
        return np.asarray(positive[..., :-1] ** share * positive[..., 1:] ** (1 - share))

    def _original(self, strikes: Array) -> Array:
        """Counting past losses too, so that a default does not change the shape."""
        return strikes + self.pool.past_loss / self.pool.factor
