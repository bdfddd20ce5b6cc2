"""The parameters that the model and a calibration's fixed values have in common."""

import itertools
from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from pricing_core.market.hazard import HazardCurves
from pricing_core.market.inputs import MAX_NAMES
from pricing_core.market.state import MarketState
from pricing_core.models.affine_intensity.factors import FixedAffineFactor
from pricing_core.values import Frozen, Label, Real

MOST_FACTORS = 32
DEFAULT_LOADING_HORIZON = 10.0

_Row = Annotated[tuple[Annotated[Real, Field(ge=-1, le=1)], ...], Field(max_length=MOST_FACTORS)]


class Loading(Frozen):
    """The loadings of one `name`, or of the names in one `sector`."""

    name: Label | None = None
    """A name of the pool. Its loadings are taken as they stand."""
    sector: Label | None = None
    """A sector of the pool's names. With `curves`, its loadings are multiplied by each name's relative spread."""
    on_factors: Annotated[
        tuple[Annotated[Real, Field(ge=0, le=1000)], ...], Field(min_length=1, max_length=MOST_FACTORS)
    ]
    """One loading for each factor, in order."""

    @model_validator(mode="after")
    def _one_owner(self) -> Self:
        if (self.name is None) == (self.sector is None):
            raise ValueError("give exactly one of name and sector")
        return self


class ClockPiece(Frozen):
    """How fast time passes for the factors, over one stretch of the calendar."""

    until: Annotated[Real, Field(ge=1e-6, le=100)]
    """The end of the stretch, in years from today. The last one runs on for ever."""
    speed: Annotated[Real, Field(ge=0.01, le=100)]
    """The years that pass for the factors in one year of the calendar."""


class AffineSettings(Frozen):
    """Whatever a calibration is to hold fixed. The list of factors also sets their number and kinds."""

    factors: Annotated[tuple[FixedAffineFactor, ...], Field(min_length=1, max_length=MOST_FACTORS)] | None = None
    """The market factors."""
    correlation: Annotated[tuple[_Row, ...], Field(min_length=1, max_length=MOST_FACTORS)] | None = None
    """Of the factors' Brownian motions. Only `ou` factors can be correlated; left out in pricing, none are."""
    margins: Literal["parameters", "curves"] | None = None
    """What sets the default probabilities. `parameters`: every name's intensity is the sum of the factors. `curves`:
    each name has a loading and an idiosyncratic part that match its curve. The default is `curves` if
    names have spreads."""
    unit_hazard: Annotated[Real, Field(ge=1e-9, le=100)] | None = None
    """With `curves`: the mean five-year hazard rate of a name whose loading is one. By default the pool's average."""
    loading_horizon: Annotated[Real, Field(ge=0.25, le=41)] | None = None
    """With `curves`: loadings leave every idiosyncratic intensity non-negative for this many years. By default 10."""
    loadings: Annotated[tuple[Loading, ...], Field(max_length=MAX_NAMES)] | None = None
    """A loading on each factor, for some names or sectors. Any other name loads on all the factors alike."""
    clock: Annotated[tuple[ClockPiece, ...], Field(max_length=2000)] | None = None
    """The factors' own time, which lets them follow a steep curve. Left out or empty in pricing, it is the calendar's.
    A calibration with `curves` sets it from the pool's mean hazard rate, unless a value of a factor is held."""
    method: Literal["transform", "mimicking_chain", "factor_paths"] | None = None
    """`transform` is exact, and the default wherever each name loads on all the factors alike. `mimicking_chain` and
    `factor_paths` simulate default times, and `factor_paths` takes any loadings."""

    @property
    def has_uneven_loadings(self) -> bool:
        """Whether some name loads more on one factor than on another."""
        return _uneven(self.loadings)

    @property
    def clock_speeds(self) -> HazardCurves | None:
        if not self.clock:
            return None
        knots, speeds = np.array([(piece.until, piece.speed) for piece in self.clock]).T
        return HazardCurves(knots, speeds[None])

    def follows_curves(self, market: MarketState) -> bool:
        """Whether the market's curves, and not these parameters, set the default probabilities."""
        return market.has_name_spreads if self.margins is None else self.margins == "curves"

    @field_validator("correlation")
    @classmethod
    def _a_correlation_matrix(
        cls, rows: Sequence[Sequence[float]] | None, info: ValidationInfo
    ) -> Sequence[Sequence[float]] | None:
        if rows is None:
            return None
        factors = info.data.get("factors") or ()
        size = len(factors) or len(rows)
        if len(rows) != size or any(len(row) != size for row in rows):
            raise ValueError(
                f"the correlation matrix must be {size} by {size}, with a row and a column for each factor"
            )
        matrix = np.array(rows)
        if np.abs(matrix - matrix.T).max() > 1e-12 or np.diag(matrix).min() < 1 - 1e-12:
            raise ValueError("the correlation matrix must be symmetric, with ones on its diagonal")
        if np.linalg.eigvalsh(matrix)[0] < -1e-10:
            raise ValueError("the correlation matrix must be positive semi-definite")
        for place, factor in enumerate(factors):
            if factor.kind != "ou" and np.count_nonzero(matrix[place]) > 1:
                raise ValueError(f"factor {place} is of kind {factor.kind}, which cannot be correlated with another")
        return rows

    @field_validator("loadings")
    @classmethod
    def _one_for_each_factor(cls, entries: Sequence[Loading] | None, info: ValidationInfo) -> Sequence[Loading] | None:
        if not entries:
            return entries
        count = len(info.data.get("factors") or info.data.get("correlation") or entries[0].on_factors)
        seen = set()
        for entry in entries:
            label = entry.name or entry.sector
            if len(entry.on_factors) != count:
                raise ValueError(f"{label!r} has {len(entry.on_factors)} loadings for {count} factors")
            if (entry.name, entry.sector) in seen:
                raise ValueError(f"{label!r} is given loadings twice")
            seen.add((entry.name, entry.sector))
        return entries

    @field_validator("clock")
    @classmethod
    def _in_order(cls, pieces: Sequence[ClockPiece] | None) -> Sequence[ClockPiece] | None:
        if any(later.until <= earlier.until for earlier, later in itertools.pairwise(pieces or ())):
            raise ValueError("the stretches of the clock must end in ascending order")
        return pieces

    @field_validator("method")
    @classmethod
    def _able_to_follow(cls, method: str | None, info: ValidationInfo) -> str | None:
        if method in ("transform", "mimicking_chain") and _uneven(info.data.get("loadings")):
            raise ValueError("loadings that differ from factor to factor need the method factor_paths")
        if method == "mimicking_chain" and any(factor.kind == "polya" for factor in info.data.get("factors") or ()):
            raise ValueError("a polya factor defaults names at one instant, which the mimicking chain cannot follow")
        return method


def _uneven(entries: Sequence[Loading] | None) -> bool:
    return any(min(entry.on_factors) < max(entry.on_factors) for entry in entries or ())
