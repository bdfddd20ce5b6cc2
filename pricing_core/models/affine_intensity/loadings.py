"""Each name's loading on each factor: equation 1 of Phetcharat (2014).

A name's loadings are a *size* times a *direction*, whose largest entry is one. Names of one direction load on one sum
of factors. Unless it is given, the size is proportional to the name's spread (Mortensen, 2006).
"""

from dataclasses import dataclass, replace

import numpy as np

from pricing_core.cautions import Caution
from pricing_core.errors import InvalidInput, suggestion
from pricing_core.market.pool import LivePool
from pricing_core.market.state import MarketState
from pricing_core.models.affine_intensity.factors import Factors
from pricing_core.models.affine_intensity.marginals import (
    Marginals,
    average_hazards,
    largest_loadings,
    pool_hazard,
    rounded_to_zero,
)
from pricing_core.models.affine_intensity.parameters import DEFAULT_LOADING_HORIZON, AffineSettings
from pricing_core.values import Array, Indices


@dataclass(frozen=True, eq=False)
class Loadings:
    """The live names' loadings. Both arrays have a row for each name, or one row that all share."""

    sizes: Array
    directions: Array
    """Shaped (rows, factors)."""
    positions: Indices
    """Where the live names stand in the original pool."""
    warnings: tuple[str, ...] = ()

    def among(self, pool: LivePool) -> "Loadings":
        """The loadings of those names that are in this pool."""
        if len(self.sizes) == 1:
            return self
        rows = np.searchsorted(self.positions, pool.positions)
        return replace(self, sizes=self.sizes[rows], directions=self.directions[rows], positions=pool.positions)

    def groups(self) -> list[tuple[Indices, Array]]:
        """The rows of each direction, and that direction."""
        distinct, which = np.unique(self.directions, axis=0, return_inverse=True)
        return [(np.flatnonzero(which == place), direction) for place, direction in enumerate(distinct)]


def fitted_loadings(settings: AffineSettings, factors: Factors, market: MarketState, rough: bool = False) -> Loadings:
    """The loadings that are asked for, cut back to what each name's curve has room for."""
    given, absolute = given_loadings(settings, market, len(factors.kinds))
    largest = given.max(axis=1)
    directions = np.where(largest[:, None] > 0, given / np.maximum(largest[:, None], 1e-300), 1.0).round(12)
    wanted = Loadings(largest, directions, market.pool.positions)
    if not settings.follows_curves(market):
        return wanted
    curves = market.curves.rows(np.arange(1)) if has_one_curve(market) else market.curves
    sizes = largest * np.where(absolute, 1.0, average_hazards(curves) / (settings.unit_hazard or pool_hazard(market)))
    wanted = replace(wanted, sizes=sizes, directions=np.broadcast_to(directions, (len(sizes), given.shape[1])))
    limits, horizon = np.empty(len(sizes)), settings.loading_horizon or DEFAULT_LOADING_HORIZON
    for rows, direction in wanted.groups():
        own = curves if len(curves.hazards) == 1 else curves.rows(rows)
        limits[rows] = largest_loadings(factors.scaled(direction), own, horizon, rough)
    cut = [market.pool.labels[row] for row in np.flatnonzero(absolute & (sizes > limits))]
    return replace(wanted, sizes=rounded_to_zero(np.minimum(sizes, limits)), warnings=_cut_back(cut))


def marginals_of(settings: AffineSettings, factors: Factors, market: MarketState, sizes: Array) -> Marginals:
    """All live names, as if each loaded on the plain sum of `factors`."""
    if not settings.follows_curves(market):
        return Marginals(factors, sizes)
    rows = 1 if len(sizes) == 1 and has_one_curve(market) else market.pool.size
    curves = market.curves.rows(np.minimum(np.arange(rows), len(market.curves.hazards) - 1))
    return Marginals(factors, sizes + np.zeros(rows), curves)


def given_loadings(settings: AffineSettings, market: MarketState, factors: int) -> tuple[Array, Array]:
    """Each live name's entry in `loadings`, or else its sector's, or else ones; and whether it has one of its own."""
    if not settings.loadings:
        return np.ones((1, factors)), np.zeros(1, dtype=bool)
    pool = market.pool
    _check_entries(settings, pool, settings.follows_curves(market))
    by_name = {entry.name: entry.on_factors for entry in settings.loadings if entry.name}
    by_sector = {entry.sector: entry.on_factors for entry in settings.loadings if entry.sector}
    sectors = [name.sector or "" for name in pool.names] if pool.names else [""] * pool.size
    pairs = zip(pool.labels, sectors, strict=True)
    rows = [by_name.get(label) or by_sector.get(sector) or (1.0,) * factors for label, sector in pairs]
    return np.array(rows), np.array([label in by_name for label in pool.labels])


def has_one_curve(market: MarketState) -> bool:
    return not np.ptp(market.curves.hazards, axis=0).any()


def _check_entries(settings: AffineSettings, pool: LivePool, follows_curves: bool) -> None:
    numbered = (str(position + 1) for position in range(pool.original_size))
    known = {
        "name": set(numbered if pool.listed is None else (name.name for name in pool.listed)),
        "sector": {name.sector for name in pool.listed or () if name.sector},
    }
    for place, entry in enumerate(settings.loadings or ()):
        field, label = ("name", entry.name) if entry.name else ("sector", entry.sector or "")
        pointer = f"/model/parameters/loadings/{place}"
        if label not in known[field]:
            message = f"the pool has no {field} {label!r}.{suggestion(label, known[field])}"
            raise InvalidInput(message, f"{pointer}/{field}")
        if not follows_curves and max(entry.on_factors) < 1e-5:
            message = "with no curve to follow, a name whose loadings are all zero could never default"
            raise InvalidInput(message, f"{pointer}/on_factors")


def _cut_back(labels: list[str]) -> tuple[str, ...]:
    if not labels:
        return ()
    listed = ", ".join(labels[:5]) + (f" and {len(labels) - 5} more" if len(labels) > 5 else "")
    message = f"The loadings of {listed} were scaled down, since the factors would claim more than their whole curves."
    return (Caution("loadings-cut-back", message),)
