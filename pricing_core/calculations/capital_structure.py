"""Every quoted tranche of a market in every form, with its base correlation and its delta."""

import datetime as dt
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pricing_core.calculations.arguments import MarketLike, as_state
from pricing_core.cautions import Caution
from pricing_core.errors import InvalidInput, MissingData, NoSolution, PricingError
from pricing_core.market.moves import SpreadMove
from pricing_core.market.quote_forms import QuoteUnit
from pricing_core.market.quotes import Quote, TrancheQuote
from pricing_core.market.state import MarketState
from pricing_core.models.fitted import validated
from pricing_core.models.gaussian_copula.pool import CopulaSettings
from pricing_core.models.warrant import Warrant
from pricing_core.products.results import TradeResult
from pricing_core.products.tranche import Tranche
from pricing_core.reports import Report
from pricing_core.risk.hedges import describe, quoted_contract
from pricing_core.risk.market_deltas import Deltas, Skews, far_from
from pricing_core.run import Run
from pricing_core.values import BP, PCT, Frozen

_USUAL_YEARS = 5.0
_FAR_MOVE = 0.25  # of the index's spread: beyond it, gamma matters as much as a bid-ask width


class IndexLevel(Frozen):
    """The index against which the tranches are quoted."""

    maturity: str
    """As its quote gives it."""
    maturity_date: dt.date | None = None
    """The date on which it ends, under `isda`."""
    unit: QuoteUnit
    """The form of `reference_level` and `level`."""
    reference_level: float
    """The market's quote."""
    level: float
    """The level of this answer: `index_level`, or else the reference."""
    running_bp: float
    """The standard coupon or, where none is known, the reference par spread."""
    upfront_pct: float
    """At `level` and `running_bp`."""
    price_pct: float
    """100 less the upfront."""


class TrancheLevel(Frozen):
    """One quoted tranche. What needs a base correlation is left out where none fits."""

    maturity: str
    """As its quote gives it."""
    maturity_date: dt.date | None = None
    """The date on which it ends, under `isda`."""
    attach_pct: float
    """Its attachment, in percent of the original pool."""
    detach_pct: float
    """Its detachment, in percent of the original pool."""
    unit: QuoteUnit
    """The form of `reference_quote` and `quote`."""
    reference_quote: float
    """The market's quote."""
    quote: float | None = None
    """The quote at this answer's index level."""
    running_bp: float
    """The quote's coupon, or else the standard one, or else the reference par spread."""
    upfront_pct: float | None = None
    """Clean, paid by the protection buyer beside `running_bp`, in percent of the outstanding notional."""
    price_pct: float | None = None
    """100 less the upfront."""
    par_spread_bp: float | None = None
    """The coupon at which it has no upfront."""
    base_correlation: float | None = None
    """The correlation of the base tranche from 0% to `detach_pct`. The top tranche has none."""
    delta: float | None = None
    """The index notional that hedges one unit of the tranche, with base correlations held."""
    dealer_delta: float | None = None
    """The delta given with the quote."""
    factor: float | None = None
    """The share of the notional that past defaults have left, where they have taken any."""


class CapitalStructureReport(Report):
    """A market's tranches at one level of its index."""

    route = "capital-structures"

    index: IndexLevel | None = None
    """Left out for a market with no index quote."""
    tranches: tuple[TrancheLevel, ...]
    """In the order of the market's tranche quotes."""
    stochastic_recovery: bool
    """Whether the base correlations are those of stochastic recovery."""


class _Levels:
    """A market's tranche quotes under base correlation."""

    def __init__(self, market: MarketState, copula: CopulaSettings | None, run: Run) -> None:
        self.market = market
        self.skews = skews = Skews.of(market, market.tranche_quotes, copula, run.part(0, 0.8))
        self.prices: dict[TrancheQuote, TradeResult] = {}
        self.deltas: dict[TrancheQuote, float] = {}
        if skews.priced:
            contracts = [quoted_contract(market, quote) for quote in skews.priced]
            found = Deltas.of(market, contracts, skews.model, run.part(0.8, 1))
            self.prices = dict(zip(skews.priced, found.prices, strict=True))
            pairs = zip(skews.priced, found.values.tolist(), strict=True)
            self.deltas = {quote: delta for quote, delta in pairs if math.isfinite(delta)}

    def coupon_bp(self, quote: Quote) -> float:
        return quoted_contract(self.market, quote).coupon_bp or 0.0

    def factor(self, quote: TrancheQuote) -> float:
        pool = self.market.pool
        tranche = Tranche(maturity=quote.maturity, attach_pct=quote.attach_pct, detach_pct=quote.detach_pct)
        return tranche.outstanding(pool.past_loss, pool.past_recovery, self.market)

    def upfront(self, quote: TrancheQuote) -> float | None:
        """At `coupon_bp`. The quote's own number decides it, and the model lends only the annuity."""
        extra = quote.coupon - BP * self.coupon_bp(quote)
        if extra == 0:
            return quote.upfront
        annuity = self._annuity(quote)
        return None if annuity is None else quote.upfront + extra * annuity

    def par_spread_bp(self, quote: TrancheQuote) -> float | None:
        if quote.is_par:
            return quote.value
        annuity = self._annuity(quote)
        return (quote.coupon + quote.upfront / annuity) / BP if annuity else None

    def _annuity(self, quote: TrancheQuote) -> float | None:
        """For each unit of outstanding notional."""
        return (self.prices[quote].risky_annuity or 0.0) / self.factor(quote) if quote in self.prices else None


class CapitalStructure:
    """The `Calculation` behind `capital_structure`."""

    def __init__(
        self,
        market: MarketLike,
        copula: CopulaSettings | Mapping[str, Any] | None = None,
        *,
        index_level: float | None = None,
        index_maturity: str | None = None,
    ) -> None:
        self._market = state = as_state(market)
        self._copula = validated(CopulaSettings, copula, "copula") if isinstance(copula, Mapping) else copula
        if not state.tranche_quotes:
            raise MissingData("A capital structure needs tranche quotes.", "/market/tranche_quotes")
        self._seconds = Skews.seconds(state, state.tranche_quotes, self._copula)
        self._index = self._reference(index_maturity)
        self._level, self._factor = index_level, 1.0
        if index_level is not None:
            self._factor = self._spread_factor(index_level)

    @property
    def seconds(self) -> float:
        return self._seconds * (1.3 if self._factor == 1 else 2.6)

    def run(self, run: Run | None = None) -> CapitalStructureReport:
        run, market = run or Run(), self._market
        reference = live = _Levels(market, self._copula, run.part(0, 1 if self._factor == 1 else 0.5))
        quotes: dict[TrancheQuote, TrancheQuote] = {quote: quote for quote in market.tranche_quotes}
        if self._factor != 1:
            moved = SpreadMove(factor=self._factor).apply(market)
            quotes = self._moved_quotes(reference, moved)
            settings = reference.skews.settings if reference.skews.settings.stochastic_recovery else self._copula
            live = _Levels(moved.replaced(tranche_quotes=list(quotes.values())), settings, run.part(0.5, 1))
        report = CapitalStructureReport(
            index=self._index_level(live.market),
            tranches=tuple(_row(quote, reference, quotes.get(quote), live) for quote in market.tranche_quotes),
            stochastic_recovery=live.skews.settings.stochastic_recovery,
            warnings=tuple(self._warnings(reference, live)) or None,
        )
        return Warrant(market, None).signed(report)

    def _reference(self, maturity: str | None) -> Quote | None:
        """The index quote of `maturity`, or else the one nearest to the tranches that are nearest to five years."""
        market, time = self._market, self._market.convention.maturity_time
        if maturity is None:
            usual = min((time(quote.maturity) for quote in market.tranche_quotes), key=lambda t: abs(t - _USUAL_YEARS))
            return min(market.index_quotes, key=lambda quote: abs(time(quote.maturity) - usual), default=None)
        time(maturity, "/index_maturity")
        if (quote := market.matching_quote(maturity)) is None:
            raise InvalidInput(f"The market has no index quote for {maturity}.", "/index_maturity")
        return quote

    def _spread_factor(self, level: float) -> float:
        """The factor on every spread that takes the index to `level`."""
        quote, pointer = self._index, "/index_level"
        if quote is None:
            raise MissingData("A live index level needs an index quote as its reference.", "/market/index_quotes")
        flat = self._market.flat_quotes(quote.maturity)
        before, after = (float(quote.form.spread_bp(value, quote.coupon, flat)) for value in (quote.value, level))
        try:
            if before > 0 and 0 < after < math.inf:
                SpreadMove(factor=after / before).apply(self._market).curves  # noqa: B018 - building them is the check
                return after / before
            reason = "It stands for no spread above zero."
        except PricingError:
            reason = "No curves fit the spreads that it would take."
        reference = f"{describe(quote)}, whose {quote.form.noun} is {quote.form.describe(quote.value)}"
        raise InvalidInput(f"{level:g} cannot be the live level of {reference}. {reason}", pointer)

    def _moved_quotes(self, reference: _Levels, moved: MarketState) -> dict[TrancheQuote, TrancheQuote]:
        """Each quote as an upfront, moved by its delta times the change in the value of its maturity's index."""
        market, quotes = self._market, {}
        for quote in market.tranche_quotes:
            delta = reference.deltas.get(quote) if quote.delta is None else quote.delta
            upfront = reference.upfront(quote)
            if delta is None or upfront is None:
                continue
            coupon_bp = market.standard_coupon_bp(quote.maturity)
            coupon = market.index_spread(quote.maturity) if coupon_bp is None else BP * coupon_bp
            before, after = (_index_upfront(each, quote.maturity, coupon) for each in (market, moved))
            upfront += delta * (after - before) * market.pool.factor / reference.factor(quote)
            if abs(upfront) > 1:
                message = f"A move this large takes the upfront of {describe(quote)} to {upfront / PCT:.0f} points."
                raise NoSolution(f"{message} Deltas hold only for small moves: ask for new quotes.", "/index_level")
            terms = quote.model_dump(include={"maturity", "attach_pct", "detach_pct", "delta"})
            quotes[quote] = TrancheQuote(**terms, upfront_pct=upfront / PCT, running_bp=reference.coupon_bp(quote))
        return quotes

    def _index_level(self, live: MarketState) -> IndexLevel | None:
        if (quote := self._index) is None:
            return None
        coupon_bp = quoted_contract(self._market, quote).coupon_bp or 0.0
        upfront_pct = _index_upfront(live, quote.maturity, BP * coupon_bp) / PCT
        return IndexLevel(
            maturity=quote.maturity,
            maturity_date=self._market.maturity_date(quote),
            unit=quote.unit,
            reference_level=quote.value,
            level=quote.value if self._level is None else self._level,
            running_bp=coupon_bp,
            upfront_pct=upfront_pct,
            price_pct=100 - upfront_pct,
        )

    def _warnings(self, reference: _Levels, live: _Levels) -> list[Caution]:
        failures = reference.skews.failures or live.skews.failures
        warnings = [
            Caution("no-base-correlation", f"Some figures are left out: {failure.message}") for failure in failures[:1]
        ]
        dealt = [quote for quote in reference.deltas if quote.delta is not None]
        ours, theirs = np.array([reference.deltas[q] for q in dealt]), np.array([q.delta for q in dealt], dtype=float)
        warnings += far_from(dealt, ours, theirs, "base_correlation")
        if abs(self._factor - 1) > _FAR_MOVE:
            message = (
                f"The live index spread is {self._factor:.2f} times the reference. Moving quotes by delta leaves out "
                "gamma, which matters this far from the reference: ask for new quotes."
            )
            warnings.append(Caution("far-from-reference", message))
        return warnings


def capital_structure(
    market: MarketLike,
    copula: CopulaSettings | Mapping[str, Any] | None = None,
    *,
    index_level: float | None = None,
    index_maturity: str | None = None,
) -> CapitalStructureReport:
    """Every quoted tranche's upfront, price, par spread, base correlation and delta.

    Args:
        market: The market, with its tranche quotes and the index level that they refer to.
        copula: The copula's settings. By default recovery is fixed, or stochastic where a fixed one cannot fit.
        index_level: A live index level, in the unit of the market's index quote. Each tranche is moved to it by the
            dealer's delta, or by ours where the quote gives none.
        index_maturity: The index quote that `index_level` is for. By default it is that of the five-year tranches.

    Returns:
        The index and a row for each tranche quote, at the reference level or the live one.

    >>> from pricing_core import samples
    >>> equity = capital_structure(samples.load("itraxx-europe-s42-2025-03-28")).tranches[0]
    >>> round(equity.upfront_pct, 3), round(equity.delta)
    (28.438, 8)
    """
    return CapitalStructure(market, copula, index_level=index_level, index_maturity=index_maturity).run()


def _index_upfront(market: MarketState, maturity: str, coupon: float) -> float:
    """For each unit of outstanding notional."""
    legs = market.legs(maturity)
    lost, recovered = market.index_expected_loss(legs.times)
    return float(lost @ legs.protection - coupon * (1 - lost - recovered) @ legs.annuity)


def _row(given: TrancheQuote, reference: _Levels, quote: TrancheQuote | None, live: _Levels) -> TrancheLevel:
    """`quote` is the one `given` at the live level, if it could be moved there."""
    factor = reference.factor(given)
    fields: dict[str, Any] = given.model_dump(include={"maturity", "attach_pct", "detach_pct"})
    fields.update(maturity_date=reference.market.maturity_date(given), unit=given.unit, reference_quote=given.value)
    fields.update(
        running_bp=reference.coupon_bp(given), dealer_delta=given.delta, factor=factor if factor < 1 else None
    )
    if quote is not None:
        upfront, spread_bp = live.upfront(quote), live.par_spread_bp(quote)
        if upfront is not None:
            fields.update(upfront_pct=upfront / PCT, price_pct=100 - upfront / PCT)
        fields.update(par_spread_bp=spread_bp, base_correlation=live.skews.correlations.get(quote))
        moved = spread_bp if given.is_par else given.form.value(None, upfront, given.coupon, None)
        fields.update(quote=given.value if quote is given else moved, delta=live.deltas.get(quote))
    return TrancheLevel.model_validate(fields)
