"""The parameters of the firms and tickers, and their places in a pool."""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from pricing_core.market.inputs import MAX_POOL_SIZE
from pricing_core.values import Array, Frozen, Indices, Label, Real, Whole

LEVERAGES = (1e-6, 0.9999)
USUAL_LEVERAGE = 0.5

Drift = Annotated[Real, Field(ge=-1000, le=1000)]
Volatility = Annotated[Real, Field(ge=1e-7, le=100)]
Intensity = Annotated[Real, Field(ge=0, le=200)]
Probability = Annotated[Real, Field(ge=0, le=1)]
Decay = Annotated[Real, Field(ge=1e-4, le=1e6)]
Leverage = Annotated[Real, Field(ge=LEVERAGES[0], le=LEVERAGES[1])]
Loading = Annotated[Real, Field(ge=-1, le=1)]


class BaseFirm(Frozen):
    """A firm, whose market loading may be yet to fit."""

    count: Annotated[Whole, Field(ge=1, le=MAX_POOL_SIZE)] = 1
    """How many of the pool's names are such firms."""
    name: Label | None = None
    """The pool's name that this firm is, for every firm or for none. Without names, firms go in the pool's order."""
    drift: Drift
    """Of the log of the firm's value, a year, apart from its jumps."""
    volatility: Volatility
    """Of the log of the firm's value, a year, apart from its jumps."""
    jump_intensity: Intensity
    """Jumps a year from all tickers together. Zero is the model of Black and Cox."""
    up_probability: Probability
    """The probability that a jump is upwards."""
    up_decay: Decay
    """One over the mean size of an upward jump."""
    down_decay: Decay
    """One over the mean size of a downward jump."""
    leverage: Leverage
    """The default barrier over today's firm value."""
    market_loading: Loading | None
    sector: Label | None = None
    """The firm's sector, whose firms may share a Brownian motion and a ticker."""
    sector_loading: Loading | None = None
    """On the Brownian motion that the firms of its `sector` share."""
    own_jump_intensity: Intensity | None = None
    """The part of `jump_intensity` that comes from a ticker of the firm's own."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.name is not None and self.count != 1:
            raise ValueError("a firm with a name has a count of 1")
        if self.sector_loading and self.sector is None:
            raise ValueError("sector_loading needs a sector")
        if (self.market_loading or 0) ** 2 + (self.sector_loading or 0) ** 2 > 1 + 1e-12:
            raise ValueError("the squares of market_loading and sector_loading add up to more than 1")
        return self

    @property
    def distance(self) -> float:
        """To default, in the log of the firm's value."""
        return -math.log(self.leverage)

    @property
    def marginal(self) -> tuple[float, ...]:
        """See `first_passage`."""
        unit = self.distance
        jumps = (self.jump_intensity, self.up_probability, self.up_decay * unit, self.down_decay * unit)
        return (self.drift / unit, self.volatility / unit, *jumps)


class Firm(BaseFirm):
    """`count` firms alike. The log of a firm's value is a Brownian motion with drift and double-exponential jumps."""

    market_loading: Loading
    """On the Brownian motion that all firms share."""


class Sector(Frozen):
    """A sector that has news of its own."""

    ticker_intensity: Intensity
    """News a year, at each of which every firm of the sector jumps. It counts in their `jump_intensity`."""


def firm_fields(marginal: Array, leverage: float) -> dict[str, float]:
    """The inverse of `BaseFirm.marginal`."""
    drift, volatility, intensity, up, up_decay, down_decay = marginal.tolist()
    unit = -math.log(leverage)
    diffusion = {"drift": drift * unit, "volatility": volatility * unit, "leverage": leverage}
    jumps = {"jump_intensity": intensity, "up_probability": up}
    return diffusion | jumps | {"up_decay": up_decay / unit, "down_decay": down_decay / unit}


@dataclass(frozen=True, eq=False)
class Names:
    """The firms as arrays, with one row for each name."""

    marginals: Array
    market_loadings: Array
    sector_loadings: Array
    responses: Array
    """The probability of jumping at a market tick."""
    own_intensities: Array
    sectors: Indices
    """Numbered from 1, with 0 for none."""
    sector_intensities: Array

    def __len__(self) -> int:
        return len(self.marginals)

    def __getitem__(self, rows: Indices) -> "Names":
        return Names(*(getattr(self, field.name)[rows] for field in fields(self)))

    @cached_property
    def local_intensities(self) -> Array:
        """Of each sector's ticker by its number, and then of each name's own."""
        by_sector = np.zeros(self.sectors.max() + 1)
        by_sector[self.sectors] = self.sector_intensities
        return np.concatenate([by_sector, self.own_intensities])
