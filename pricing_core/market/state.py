"""A market made ready for pricing."""

import copy
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pricing_core.errors import InvalidInput, MissingData
from pricing_core.market.discount import DiscountCurve, discount_curve
from pricing_core.market.hazard import HazardCurves
from pricing_core.market.index_curve import IndexCurveBuilder
from pricing_core.market.inputs import Market, Quote
from pricing_core.market.legs import Legs, pool_legs
from pricing_core.market.name_curves import NameQuotes, name_quotes
from pricing_core.market.pool import LivePool, live_pool
from pricing_core.market.schedule import convention
from pricing_core.values import Array


class MarketState:
    """The conventions, discounting, live pool and credit curves of one `Market`.

    The constructor checks that the market is well formed. Credit curves are built when first asked for, and raise
    `MissingData` or `NoSolution` then, since not every calculation needs them.
    """

    def __init__(self, market: Market, discount: DiscountCurve | None = None) -> None:
        self.inputs = market
        self.convention = convention(market.date, market.convention)
        self.discount = discount or discount_curve(market.discount, self.convention)
        self._pool = None if market.pool is None else live_pool(market.pool, market.date)
        self._legs: dict[tuple[str, str | None], Legs] = {}
        self._check_quotes("index_quotes", market.index_quotes)
        self._check_quotes("tranche_quotes", market.tranche_quotes)

    @classmethod
    def of(cls, market: "Market | MarketState") -> "MarketState":
        return market if isinstance(market, MarketState) else cls(market)

    @property
    def pool(self) -> LivePool:
        if self._pool is None:
            raise MissingData("the market has no pool", "/market/pool")
        return self._pool

    def legs(self, maturity: str, start: str | None = None, pointer: str = "") -> Legs:
        """The legs of an index, tranche or basket swap."""
        if (maturity, start) not in self._legs:
            self._legs[maturity, start] = pool_legs(self.convention.schedule(maturity, start, pointer), self.discount)
        return self._legs[maturity, start]

    @property
    def has_name_spreads(self) -> bool:
        return any(name.spreads_bp for name in self.pool.names or ())

    @property
    def has_curves(self) -> bool:
        """Whether there are quotes to build `curves` from."""
        return self._pool is not None and (bool(self.inputs.index_quotes) or self.has_name_spreads)

    @cached_property
    def name_quotes(self) -> NameQuotes:
        if not self.has_name_spreads:
            raise MissingData("the pool lists no names with spreads", "/market/pool")
        return name_quotes(self.pool, self.convention, self.discount)

    @cached_property
    def own_curves(self) -> HazardCurves:
        """The curves that reprice each name's own spreads. Without such spreads they are `curves`."""
        return self.name_quotes.curves() if self.has_name_spreads else self.curves

    @cached_property
    def index_scale(self) -> HazardCurves | None:
        """The factor on the names' own hazard rates that matches the index, where both are quoted."""
        if not (self.has_name_spreads and self.inputs.index_quotes):
            return None
        return IndexCurveBuilder(self.inputs, self.convention, self.discount, self.pool, self.own_curves).build()

    @cached_property
    def curves(self) -> HazardCurves:
        """The curves that portfolio models match: one row for each live name, or one row that all of them share."""
        if self.has_name_spreads:
            return self.own_curves if self.index_scale is None else self.own_curves.scaled(self.index_scale)
        if not self.inputs.index_quotes:
            self.pool  # noqa: B018 - a missing pool is the first thing to report
            raise MissingData(
                "default probabilities are needed, and the market has neither index quotes nor names with spreads",
                "/market/index_quotes",
            )
        if np.ptp(self.pool.recoveries) > 0:
            raise MissingData("names with different recoveries need spreads of their own", "/market/pool/names")
        return IndexCurveBuilder(self.inputs, self.convention, self.discount, self.pool, None).build()

    @cached_property
    def equal_names(self) -> bool:
        """Whether all live names have the same weight, recovery and curve."""
        if not self.pool.equal_losses:
            return False
        return not self.has_name_spreads or not np.ptp(self.curves.hazards, axis=0).any()

    def default_probabilities(self, times: Array) -> Array:
        """From `curves`, shaped (live names, times). Read-only."""
        return np.broadcast_to(self.curves.default_probabilities(times), (self.pool.size, len(times)))

    def expected_loss(self, times: Array) -> tuple[Array, Array]:
        """The live pool's expected loss and expected recovered notional, from `curves`."""
        probabilities, pool = self.curves.default_probabilities(times), self.pool
        if len(probabilities) == 1:
            return (1 - pool.recovery) * probabilities[0], pool.recovery * probabilities[0]
        return pool.losses @ probabilities, (pool.weights - pool.losses) @ probabilities

    def index_spread(self, maturity: str, defaults: Array | None = None) -> float:
        """The index's par spread, on `curves` or on each name's default probabilities at the times of its legs."""
        legs = self.legs(maturity)
        defaults = self.default_probabilities(legs.times) if defaults is None else defaults
        return float(
            self.pool.losses @ defaults @ legs.protection / (self.pool.weights @ (1 - defaults) @ legs.annuity)
        )

    def with_curves(self, own: HazardCurves, pool: LivePool | None = None) -> "MarketState":
        """This market with other `own_curves`, and the same factor between them and the index."""
        other = copy.copy(self)
        other.__dict__.pop("equal_names", None)
        other.index_scale, other.own_curves = self.index_scale, own
        other.curves = own if self.index_scale is None else own.scaled(self.index_scale)
        other._pool = pool or self.pool
        return other

    def after_default(self, row: int) -> "MarketState":
        """This market just after the live name in `row` has defaulted. The survivors' curves do not move."""
        pool = self.pool.after_default(row)
        if not self.has_curves:
            other = copy.copy(self)
            other._pool = pool
        elif self.has_name_spreads:
            other = self.with_curves(self.own_curves.rows(np.delete(np.arange(self.pool.size), row)), pool)
        else:
            other = self.with_curves(self.curves, pool)
        for stale in ("name_quotes", "equal_names"):
            other.__dict__.pop(stale, None)
        return other

    def _check_quotes(self, field: str, quotes: Sequence[Quote]) -> None:
        seen = set()
        for position, quote in enumerate(quotes):
            pointer = f"/market/{field}/{position}"
            maturity = self.convention.maturity_time(quote.maturity, f"{pointer}/maturity")
            key = (maturity, getattr(quote, "attach_pct", None), getattr(quote, "detach_pct", None))
            if key in seen:
                raise InvalidInput("an earlier quote is for the same contract", pointer)
            seen.add(key)
