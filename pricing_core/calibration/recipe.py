"""All that a fit depends on besides its market, so that it can be repeated."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from pricing_core.calibration.objectives import ObjectiveName
from pricing_core.errors import InvalidInput
from pricing_core.market.dates import Term
from pricing_core.market.state import MarketState
from pricing_core.run import Simulation
from pricing_core.values import Array, Frozen, Real

_Weight = Annotated[Real, Field(ge=0, le=1e9)]

Maturities = Annotated[tuple[Term, ...], Field(min_length=1, max_length=40)]


class QuoteWeights(Frozen):
    """Factors on each quote's term in the objective, in the market's order. Zero leaves a quote out."""

    index_quotes: tuple[_Weight, ...] | None = None
    """One weight for each index quote."""
    tranche_quotes: tuple[_Weight, ...] | None = None
    """One weight for each tranche quote."""


class Recipe(Frozen):
    """How a fit was made. Each field is that of a calibration request, and is left out where the default was used."""

    parameters: dict[str, Any] | None = None
    """The parameters that were held fixed."""
    objective: ObjectiveName | None = None
    """What the fit minimised."""
    weights: QuoteWeights | None = None
    """The factors on the quotes."""
    maturities: Maturities | None = None
    """The maturities whose tranche quotes were fitted."""
    options: dict[str, Any] | None = None
    """The model's own calibration options."""
    simulation: Simulation | None = None
    """The paths and seed, for a model that simulates."""
    start: dict[str, Any] | None = None
    """The parameters that the search started from."""

    def quote_weights(self, market: MarketState) -> Array:
        """A weight for each index quote and then each tranche quote. It is zero for a quote that is left out."""
        merged: list[float] = []
        for field in ("index_quotes", "tranche_quotes"):
            given, count = getattr(self.weights, field, None), len(getattr(market, field))
            if given is not None and len(given) != count:
                raise InvalidInput(f"there are {len(given)} weights for {count} quotes", f"/weights/{field}")
            merged += given or [1.0] * count
        weights = np.array(merged)
        if self.maturities is not None:
            weights[len(market.index_quotes) :] *= _of_maturities(market, self.maturities)
        if merged and not weights.any():
            raise InvalidInput("every weight is zero", "/weights")
        return weights


def _of_maturities(market: MarketState, maturities: tuple[str, ...]) -> Array:
    """One for each tranche quote of these maturities, and zero for the others."""
    quotes = market.tranche_quotes
    quoted = [market.legs(quote.maturity).schedule.maturity for quote in quotes]
    wanted = []
    for place, term in enumerate(maturities):
        try:
            wanted.append(market.legs(term).schedule.maturity)
        except InvalidInput as error:
            raise InvalidInput(error.message, f"/maturities/{place}") from None
        if wanted[-1] not in quoted:
            terms = ", ".join(dict.fromkeys(quote.maturity for quote in quotes)) or "none"
            raise InvalidInput(
                f"no tranche is quoted at {term}; the quoted maturities: {terms}", f"/maturities/{place}"
            )
    return np.isin(quoted, wanted).astype(float)
