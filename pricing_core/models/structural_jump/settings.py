"""What a user may hold fixed in a calibration, and its options."""

from typing import Annotated

from pydantic import Field

from pricing_core.market.inputs import MAX_NAMES
from pricing_core.models.structural_jump.parameters import BaseFirm, Intensity, Loading, Sector
from pricing_core.values import Flag, Frozen, Label, Real


class FixedFirm(BaseFirm):
    """Firms whose default probabilities are given."""

    market_loading: Loading | None = None
    """Fitted if left out, as one number for all such firms."""


class FixedStructuralJump(Frozen):
    """The parameters of `structural_jump` that a calibration may hold fixed."""

    ticker_intensity: Intensity | None = None
    """Market news a year."""
    common_jump_sign: Flag | None = None
    """True unless given: it is never fitted."""
    market_loading: Loading | None = None
    """For every firm that has none of its own."""
    sector_loading: Loading | None = None
    """For every firm that has a `sector` and no loading of its own on it. It is never fitted."""
    firms: Annotated[tuple[FixedFirm, ...], Field(min_length=1, max_length=MAX_NAMES)] | None = None
    """In place of the first stage."""
    sectors: Annotated[dict[Label, Sector], Field(max_length=500)] | None = None
    """Beside `firms` that name them."""


class StructuralJumpOptions(Frozen):
    """Options of the calibration of `structural_jump`."""

    match_index: Flag | None = None
    """Multiply the fitted names' leverages by the one factor that matches the index, at some cost to their own fits.
    By default this is done when both the index and tranches are quoted."""
    pure_diffusion: Flag = False
    """Fit without jumps: the model of Black and Cox."""
    steady_curve: Flag = True
    """For a pool without names' spreads: prefer a firm whose default rates at 3 and 10 years are within a factor of
    three of the index curve's, at some cost to the tranches' fit."""
    max_jump_intensity: Annotated[Real, Field(ge=0.01, le=10)] = 2.0
    """The most jumps a year that a fitted firm may have."""
