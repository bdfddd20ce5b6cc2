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
    """The tranche's tenor or maturity date."""
    detach_pct: Annotated[Real, Field(gt=0, le=100)]
    """Its detachment, in percent of the original pool."""
    correlation: Correlation
    """A decimal from 0 to 1."""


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


def skew_at(surface: dict[float, Skew], maturity: float) -> Skew:
    """Linear between the maturities on either side, at the detachments of both, and flat beyond the first and last."""
    earlier = max((time for time in surface if time <= maturity), default=min(surface))
    later = min((time for time in surface if time >= maturity), default=max(surface))
    if earlier >= later:
        return surface[later]
    detachments, share = sorted(surface[earlier] | surface[later]), (maturity - earlier) / (later - earlier)
    before, after = (on_skew(surface[time], np.array(detachments)) for time in (earlier, later))
    return dict(zip(detachments, (before + share * (after - before)).tolist(), strict=True))
