"""Base correlations between the points at which they are given."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from pricing_core.errors import InvalidInput
from pricing_core.market.dates import Term
from pricing_core.market.schedule import Convention
from pricing_core.models.gaussian_copula.pool import Correlation
from pricing_core.values import Array, Frozen, Real


class BasePoint(Frozen):
    """The correlation that prices the tranche from zero to `detach_pct` of the original pool."""

    maturity: Term
    detach_pct: Annotated[Real, Field(gt=0, le=100)]
    correlation: Correlation


Skew = dict[float, float]
"""One maturity's correlations, by `detach_pct`."""


def skews(points: Sequence[BasePoint], convention: Convention) -> dict[float, Skew]:
    """By the time of maturity, ascending."""
    found: dict[float, Skew] = {}
    times: dict[str, float] = {}
    for place, point in enumerate(points):
        pointer = f"/model/parameters/points/{place}"
        if point.maturity not in times:
            times[point.maturity] = convention.maturity_time(point.maturity, f"{pointer}/maturity")
        skew = found.setdefault(times[point.maturity], {})
        if point.detach_pct in skew:
            raise InvalidInput("an earlier point has the same maturity and detach_pct", pointer)
        skew[point.detach_pct] = point.correlation
    return dict(sorted(found.items()))


def on_skew(skew: Skew, strikes_pct: Array) -> Array:
    """Linear between the detachments, and flat beyond them."""
    detachments = sorted(skew)
    return np.asarray(np.interp(strikes_pct, detachments, [skew[detach] for detach in detachments]))


def on_surface(surface: dict[float, Skew], maturity: float, strikes_pct: Array) -> Array:
    """Along each skew, then linear between the maturities and flat beyond them."""
    shares = [np.interp(maturity, list(surface), row) for row in np.eye(len(surface))]
    mixed = sum(share * on_skew(skew, strikes_pct) for share, skew in zip(shares, surface.values(), strict=True))
    # Rounded, so that strikes on a flat stretch share one loss distribution and the ends are exactly 0 and 1.
    return np.round(mixed, 13)
