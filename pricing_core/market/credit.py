"""A pool's credit curves: the names' own, and the factor on them that matches the index."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pricing_core.errors import MissingData, NoSolution, PricingError
from pricing_core.market.contracts import Contracts
from pricing_core.market.flat_quotes import FlatQuotes
from pricing_core.market.hazard import HazardCurves
from pricing_core.market.index_curve import IndexCurveBuilder
from pricing_core.market.loss_timing import LossTiming, wideness
from pricing_core.market.name_curves import NameQuotes
from pricing_core.market.pool import LivePool
from pricing_core.market.quotes import ConvertedQuote, IndexQuote, aged_quotes
from pricing_core.values import Array


@dataclass(frozen=True, eq=False)
class Credit:
    """Curves are built when first asked for, and raise `MissingData` or `NoSolution` then."""

    contracts: Contracts
    pool: LivePool
    names: NameQuotes | None
    quotes: tuple[IndexQuote, ...]
    shape: str
    """The market's `index_curve`."""
    quote_recovery: float
    """The recovery with which the index's quoted spreads become upfronts."""
    held: HazardCurves | None = None
    """The `index_factor` that was last held still while names moved or defaulted."""
    follows: bool = False
    """Whether `held` is the factor, so that the index follows the names and `quotes` give only their forms."""

    def flat_quotes(self, maturity: str) -> FlatQuotes:
        return FlatQuotes(self.contracts.flat_legs(maturity), self.quote_recovery)

    @cached_property
    def index_quotes(self) -> tuple[IndexQuote, ...]:
        """The index as it now stands, with every `upfront` known."""
        quotes = map(self._restated, self.quotes) if self.follows else self.quotes
        return tuple(self._converted(position, quote) for position, quote in enumerate(quotes))

    @cached_property
    def index_factor(self) -> HazardCurves:
        """One curve: the hazard rate of equal names, or the factor on listed names' own."""
        if self.follows and self.held is not None:
            return self.held
        own = None if self.names is None else self.names.curves()
        if own is not None and self.held is not None and self.shape == "linear_spread":
            # The survivors' par spreads are no longer linear, and making them so again would move them.
            return self.held.scaled(self._builder(own.scaled(self.held)).build("flat_hazard"))
        return self._builder(own).build(self.shape)

    @cached_property
    def curves(self) -> HazardCurves:
        if self.names is not None:
            return self.names.curves().scaled(self.index_factor) if self.quotes else self.names.curves()
        if not self.quotes:
            raise MissingData(
                "default probabilities are needed, and the market has neither index quotes nor names with spreads",
                "/market/index_quotes",
            )
        if np.ptp(self.pool.recoveries) > 0:
            raise MissingData("names with different recoveries need spreads of their own", "/market/pool/names")
        return self.index_factor

    @cached_property
    def index_curves(self) -> HazardCurves:
        """`curves` or, where some names have none, the one curve of the index quotes alone."""
        try:
            return self.curves
        except PricingError:
            if not self.quotes:
                raise
            return self._builder(None).build(self.shape)

    def expected_loss(self, curves: HazardCurves, times: Array) -> tuple[Array, Array]:
        probabilities, pool = curves.default_probabilities(times), self.pool
        if len(probabilities) == 1:
            return (1 - pool.recovery) * probabilities[0], pool.recovery * probabilities[0]
        return pool.losses @ probabilities, (pool.weights - pool.losses) @ probabilities

    def requoted(self, quotes: tuple[IndexQuote, ...] | None = None) -> "Credit":
        """With the factor free again, to match `quotes` or else the index as it now stands."""
        return replace(self, quotes=self.index_quotes if quotes is None else quotes, follows=False)

    def with_index_spreads(self, move: Callable[[float, float], float]) -> "Credit":
        """Each index quote moved in its own form. `move` takes a spread in basis points and its maturity's time."""
        quotes = []
        for quote in self.index_quotes:
            form, flat = quote.form, self.flat_quotes(quote.maturity)
            before = float(form.spread_bp(quote.value, quote.coupon, flat))
            after = move(before, flat.legs.schedule.maturity)
            value = quote.value if after == before else form.at_spread(after, quote.coupon, flat)
            if np.isnan(value):
                raise NoSolution(f"no flat hazard rate fits the {quote.maturity} index quote after this move")
            quotes.append(quote.with_value(value))
        return self.requoted(tuple(quotes))

    def with_recoveries(self, recoveries: Array, quote_recovery: float) -> "Credit":
        """The same quotes at other recoveries."""
        pool = replace(self.pool, recoveries=recoveries)
        names = self.names and self.names.with_recoveries(pool)
        return replace(self.requoted(), pool=pool, names=names, quote_recovery=quote_recovery)

    def on(self, contracts: Contracts) -> "Credit":
        """The same quotes under the rates, and on the date, of `contracts`."""
        before, names, held = self.contracts.convention, self.names, self.held
        days = (contracts.convention.today - before.today).days
        quotes = aged_quotes(self.index_quotes, before, days)
        if self.quotes and not quotes:
            raise NoSolution(f"by {contracts.convention.today} all the index quotes have matured")
        if names is not None:
            terms = [before.for_names().quoted_after(days, term) for term in names.terms]
            names = names.on(contracts.convention.for_names(), contracts.discount, terms)
        if held is not None and before.name == "isda":
            knots = held.knots - before.years(contracts.convention.today)
            held = HazardCurves(knots[knots > 0], held.hazards[:, knots > 0]) if knots[-1] > 0 else None
        return replace(self.requoted(quotes), contracts=contracts, names=names, held=held)

    def holding_factor(self, pool: LivePool, names: NameQuotes | None) -> "Credit":
        """With other names, or fewer, under the same factor. The index follows them."""
        if names is None or not self.quotes:
            return replace(self, pool=pool, names=names)
        try:
            return replace(self, pool=pool, names=names, held=self.index_factor, follows=True)
        except PricingError:  # a name has no curve, so there is no factor to hold
            return replace(self, pool=pool, names=names)

    def loss_timing(self) -> LossTiming | None:
        """How losses fall within a period, or None if evenly. See `loss_timing.py`."""
        try:
            share = wideness(self._rough_hazard())
            curves = self.index_curves if share else None
        except PricingError:
            return None
        if curves is None:
            return None
        return LossTiming(curves, self.pool.losses if len(curves.hazards) > 1 else np.ones(1), share)

    def _rough_hazard(self) -> float:
        if self.quotes:
            years = [self.contracts.convention.maturity_time(quote.maturity) for quote in self.quotes]
            spreads = (quote.coupon + quote.upfront / t for quote, t in zip(self.index_quotes, years, strict=True))
            return max(spreads) / (1 - self.pool.recovery)
        return float(self.pool.weights @ self.curves.cumulative(np.full(1, 5.0))[:, 0]) / 5

    def _builder(self, own: HazardCurves | None) -> IndexCurveBuilder:
        return IndexCurveBuilder(self.index_quotes, self.contracts, self.pool, own)

    def _restated(self, quote: IndexQuote) -> IndexQuote:
        legs = self.contracts.legs(quote.maturity)
        lost, recovered = self.expected_loss(self.curves, legs.times)
        protection, annuity = lost @ legs.protection, (1 - lost - recovered) @ legs.annuity
        flat = self.flat_quotes(quote.maturity) if quote.form.needs_converter else None
        upfront = protection - quote.coupon * annuity
        return quote.with_value(quote.form.value(protection / annuity, upfront, quote.coupon, flat))

    def _converted(self, position: int, quote: IndexQuote) -> IndexQuote:
        if not quote.form.needs_converter:
            return quote
        upfront = float(quote.form.upfront(quote.value, quote.coupon, self.flat_quotes(quote.maturity)))
        if np.isnan(upfront):
            message = f"no flat hazard rate fits the {quote.maturity} index quote of {quote.form.describe(quote.value)}"
            raise NoSolution(message, f"/market/index_quotes/{position}/{quote.unit}")
        return ConvertedQuote.of(quote, upfront)
