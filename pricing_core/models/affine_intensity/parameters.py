"""The parameters that the model and a calibration's fixed values have in common."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, ValidationInfo, field_validator

from pricing_core.market.state import MarketState
from pricing_core.models.affine_intensity.factors import PartialFactor
from pricing_core.values import Frozen, Real

MOST_FACTORS = 32
DEFAULT_LOADING_HORIZON = 10.0

_Row = Annotated[tuple[Annotated[Real, Field(ge=-1, le=1)], ...], Field(max_length=MOST_FACTORS)]


class AffineSettings(Frozen):
    """Whatever a calibration is to hold fixed. The list of factors also sets their number and kinds."""

    factors: Annotated[tuple[PartialFactor, ...], Field(min_length=1, max_length=MOST_FACTORS)] | None = None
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
    method: Literal["transform", "mimicking_chain"] | None = None
    """`transform`, the default, is exact. `mimicking_chain` simulates default times."""

    def follows_curves(self, market: MarketState) -> bool:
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

    @field_validator("method")
    @classmethod
    def _one_default_at_a_time(cls, method: str | None, info: ValidationInfo) -> str | None:
        if method == "mimicking_chain" and any(factor.kind == "polya" for factor in info.data.get("factors") or ()):
            raise ValueError("a polya factor defaults names at one instant, which the mimicking chain cannot follow")
        return method
