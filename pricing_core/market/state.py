"""A market made ready for pricing."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from pricing_core.cautions import Caution
from pricing_core.errors import InvalidInput, MissingData, NoSolution
from pricing_core.market.calendars import calendar_of
from pricing_core.market.completion import Completion, catalogue_coupon_bp
from pricing_core.market.contracts import Contracts
from pricing_core.market.credit import Credit
from pricing_core.market.discount import DiscountCurve, Rates
from pricing_core.market.flat_quotes import FlatQuotes
from pricing_core.market.hazard import HazardCurves
from pricing_core.market.indices import IndexSeries
from pricing_core.market.inputs import Default, Market, Pool
from pricing_core.market.legs import Legs
from pricing_core.market.name_curves import NameQuotes, name_quotes
from pricing_core.market.option_quotes import OptionQuote
from pricing_core.market.pool import LivePool, live_pool, past_defaults
from pricing_core.market.quotes import IndexQuote, Quote, TrancheQuote, aged_quotes
from pricing_core.market.schedule import Convention, Schedule, convention
from pricing_core.market.slips import market_warnings
from pricing_core.values import Array, Indices


class MarketState:
    """The conventions, discounting, live pool and credit curves of one `Market`. It never changes: see `moves`.

    The constructor fills in what the index catalogue knows, and checks that the market is well formed. Credit curves
    are built when first asked for, and raise `MissingData` or `NoSolution` then, since not every calculation needs
    them. `discount` replaces the curve of the market's own rates.

    >>> from pricing_core import samples
    >>> market = MarketState(samples.load("cdx-na-hy-s45-2026-02-18"))
    >>> market.currency, market.pool.size, str(market.convention.maturity_date("5Y"))
    ('USD', 98, '2030-12-20')
    """

    given: Market
    """The market as its user gave it, before any move."""
    series: IndexSeries | None
    assumed: tuple[str, ...]
    """What the catalogue filled in, as sentences."""
    convention: Convention
    """For the index, its tranches and its options."""
    rates: Rates
    tranche_quotes: tuple[TrancheQuote, ...]
    option_quotes: tuple[OptionQuote, ...]
    _completed: Market
    _pool: LivePool | None
    _defaults: Mapping[int, Default]
    """By position in the original pool."""
    _origin: "MarketState | None"

    def __init__(self, market: Market, discount: DiscountCurve | None = None) -> None:
        completion = Completion(market)
        done, series = completion.market, completion.series
        own = convention(done.date, done.convention, calendar_of(done.currency, done.calendar), series)
        rates = Rates.of(done.discount, own, done.currency)
        pool = None if done.pool is None else live_pool(done.pool, done.date)
        _check_quotes(own, "index_quotes", done.index_quotes)
        _check_quotes(own, "tranche_quotes", done.tranche_quotes)
        vars(self).update(
            given=market,
            series=series,
            assumed=(*completion.assumed, *completion.tenors()),
            convention=own,
            rates=rates if discount is None else replace(rates, curve=discount),
            tranche_quotes=done.tranche_quotes,
            option_quotes=done.option_quotes or (),
            _completed=done,
            _pool=pool,
            _defaults={} if done.pool is None else past_defaults(done.pool),
            _origin=None,
        )

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError(f"A MarketState cannot be changed: apply a move in place of setting {name}.")

    @classmethod
    def of(cls, market: "Market | MarketState") -> "MarketState":
        return market if isinstance(market, MarketState) else cls(market)

    # What was quoted

    @property
    def origin(self) -> "MarketState":
        """This market before any move."""
        return self._origin or self

    @cached_property
    def inputs(self) -> Market:
        """This market as it now stands, completed and moved. After a move it is slow for a long list of names."""
        update = {"index_quotes": self.index_quotes, "tranche_quotes": self.tranche_quotes}
        if self._origin is None:
            return self._completed.model_copy(update=update)
        moved = {"date": self.date, "discount": self.rates.as_given_on(self.date), "pool": self._pool_as_given()}
        return self._completed.model_copy(update={**update, **moved, "option_quotes": self.option_quotes or None})

    @property
    def date(self) -> dt.date:
        return self.convention.today

    @property
    def currency(self) -> str | None:
        return self._completed.currency

    @property
    def index_curve(self) -> str:
        return self._completed.index_curve

    @property
    def discount(self) -> DiscountCurve:
        return self.rates.curve

    @cached_property
    def name_convention(self) -> Convention:
        """For names' quotes, and for trades on single names and baskets."""
        return self.convention.for_names()

    @cached_property
    def warnings(self) -> tuple[Caution, ...]:
        """Signs that the market was not typed as it was meant."""
        return market_warnings(self._completed, self.series) if self._origin is None else self._origin.warnings

    @property
    def has_pool(self) -> bool:
        return self._pool is not None

    @property
    def pool(self) -> LivePool:
        if self._pool is None:
            raise MissingData("the market has no pool", "/market/pool")
        return self._pool

    @cached_property
    def index_quotes(self) -> tuple[IndexQuote, ...]:
        """With their coupons filled in, and their upfronts known."""
        typed = self._completed.index_quotes
        if self._pool is None or (self._origin is None and not any(quote.form.needs_converter for quote in typed)):
            return typed
        return self.credit.index_quotes

    @property
    def quotes(self) -> tuple[Quote, ...]:
        """The index quotes, and then the tranche quotes."""
        return (*self.index_quotes, *self.tranche_quotes)

    @cached_property
    def quoted_maturities(self) -> dict[float, str]:
        """The term of each maturity at which the index or a name is quoted, by its time, in order."""
        found = {self.convention.maturity_time(quote.maturity): quote.maturity for quote in self.index_quotes}
        if self.has_pool and self.has_name_spreads:
            found = dict(zip(self.name_quotes.knots.tolist(), self.name_quotes.terms, strict=True)) | found
        return dict(sorted(found.items()))

    def maturity_date(self, quote: Quote) -> dt.date | None:
        """The date on which a quote's contract ends, or None under the papers' conventions."""
        return self.convention.maturity_date(quote.maturity)

    def matching_quote(self, maturity: str, strikes: tuple[float, float] | None = None) -> Quote | None:
        """The quote for the index of this maturity or, given `strikes` in percent, for that tranche."""
        time = self.convention.maturity_time
        quotes = self.index_quotes if strikes is None else self.tranche_quotes
        return next((q for q in quotes if q.strikes == strikes and time(q.maturity) == time(maturity)), None)

    def standard_coupon_bp(self, maturity: str, strikes: tuple[float, float] | None = None) -> float | None:
        """The coupon of the `matching_quote`, or else the catalogue's, if either has one."""
        quote = self.matching_quote(maturity, strikes)
        if quote is not None and quote.running_bp is not None:
            return quote.running_bp
        return catalogue_coupon_bp(self.series, strikes)

    # Contracts

    def legs(self, maturity: str, start: str | None = None, pointer: str = "") -> Legs:
        """The legs of an index or tranche swap."""
        return self._contracts.legs(maturity, start, pointer)

    def pool_legs(self, schedule: Schedule) -> Legs:
        """The legs of an index or tranche swap on any schedule."""
        return self._contracts.pool_legs(schedule)

    def flat_quotes(self, maturity: str) -> FlatQuotes:
        """The converter between the index's quoted spread and its upfront."""
        return FlatQuotes(self._contracts.flat_legs(maturity), self._quote_recovery)

    # Curves

    @cached_property
    def credit(self) -> Credit:
        return self._credit(self._contracts)

    @cached_property
    def has_name_spreads(self) -> bool:
        """Whether any listed name is quoted, in any form."""
        return any(name.quotes for name in self.pool.names or ())

    @property
    def has_curves(self) -> bool:
        """Whether there are quotes to build `curves` from."""
        return self.has_pool and (bool(self._completed.index_quotes) or self.has_name_spreads)

    @cached_property
    def name_quotes(self) -> NameQuotes:
        if not self.has_name_spreads:
            raise MissingData("the pool lists no names with spreads", "/market/pool")
        return name_quotes(self.pool, self.name_convention, self.discount)

    @property
    def own_curves(self) -> HazardCurves:
        """The curves that reprice each name's own quotes. Without such quotes they are `curves`."""
        return self.name_quotes.curves() if self.has_name_spreads else self.curves

    def own_curve(self, row: int) -> HazardCurves:
        """One row of `own_curves`, which does not depend on whether the other names have curves."""
        return self.name_quotes.curves_of(np.array([row])) if self.has_name_spreads else self.curves

    @property
    def name_knots(self) -> Array:
        """The knots of `own_curves`."""
        return self.name_quotes.knots if self.has_name_spreads else self.curves.knots

    @property
    def index_scale(self) -> HazardCurves | None:
        """The factor on the names' own hazard rates that matches the index, where both are quoted."""
        return self.credit.index_factor if self.has_name_spreads and self._completed.index_quotes else None

    @property
    def curves(self) -> HazardCurves:
        """The curves that portfolio models match: one row for each live name, or one row that all of them share."""
        return self.credit.curves

    def bumped_curves(self, shift: Array | float) -> HazardCurves:
        """`curves` with the names' spreads moved by `shift`, a decimal, and `index_scale` held."""
        own = self.name_quotes.curves(shift)
        return own if self.index_scale is None else own.scaled(self.index_scale)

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
        return self.credit.expected_loss(self.curves, times)

    def index_expected_loss(self, times: Array) -> tuple[Array, Array]:
        """As `expected_loss`, but from the index quotes alone where some names have no curve."""
        return self.credit.expected_loss(self.credit.index_curves, times)

    def index_spread(self, maturity: str, defaults: Array | None = None) -> float:
        """The index's par spread, on `curves` or on each name's default probabilities at the times of its legs."""
        legs = self.legs(maturity)
        if defaults is None:
            lost, recovered = self.expected_loss(legs.times)
            defaulted = lost + recovered
        else:
            lost, defaulted = self.pool.losses @ defaults, self.pool.weights @ defaults
        return float(lost @ legs.protection / ((1 - defaulted) @ legs.annuity))

    # Other markets made from this one

    def replaced(
        self,
        *,
        credit: Credit | None = None,
        tranche_quotes: Sequence[TrancheQuote] | None = None,
        option_quotes: Sequence[OptionQuote] | None = None,
    ) -> "MarketState":
        """This market with some parts replaced. It shares the others, and all that was built from them."""
        parts: dict[str, Any] = {}
        if tranche_quotes is not None:
            parts["tranche_quotes"] = tuple(tranche_quotes)
        if option_quotes is not None:
            parts["option_quotes"] = tuple(option_quotes)
        return self._with(credit, **parts)

    def with_rates(self, rates: Rates, days: int = 0) -> "MarketState":
        """This market under `rates`, `days` later. Each quote keeps its number and, under `isda`, its contract."""
        before, then = self.convention, self.convention.on(self.date + dt.timedelta(days))
        elapsed = -then.years(self.origin.date)
        contracts = Contracts(then, rates.curve, self._contracts.timing, elapsed)
        parts: dict[str, Any] = {"convention": then, "rates": rates, "_contracts": contracts}
        if days:
            parts["tranche_quotes"] = aged_quotes(self.tranche_quotes, before, days)
            parts["option_quotes"] = tuple(filter(None, (quote.aged(before, days) for quote in self.option_quotes)))
        return self._with(self.credit.on(contracts) if self.has_pool else None, **parts)

    def with_curves(self, own: HazardCurves) -> "MarketState":
        """This market with other `own_curves`, and the same factor between them and the index."""
        if self.has_name_spreads:
            return self._with(self.credit.holding_factor(self.pool, self.name_quotes.with_curves(own)))
        return self._with(replace(self.credit, held=own, follows=True))

    def after_default(self, row: int, recovery: float | None = None) -> "MarketState":
        """This market just after the live name in `row` has defaulted. The survivors' curves do not move."""
        if self.pool.size == 1:
            raise NoSolution("the default of its last name would leave the pool empty")
        recovery = float(self.pool.recoveries[row]) if recovery is None else recovery
        default = {int(self.pool.positions[row]): Default(date=self.date, recovery=recovery)}
        survivors = np.delete(np.arange(self.pool.size), row)
        credit = self._credit_of(survivors, self.pool.after_default(row, recovery))
        if credit.follows:  # the index is restated as a market of the survivors would read it
            change = self._quote_recovery_of(credit.pool) - self._quote_recovery_of(self.pool)
            credit = replace(credit, quote_recovery=credit.quote_recovery + change)
        return self._with(credit, _defaults={**self._defaults, **default})

    def only(self, rows: Indices) -> "MarketState":
        """The market of a basket of these live names, with the curves that they have here."""
        self.index_scale  # noqa: B018 - it depends on every name
        return self._with(self._credit_of(rows, self.pool.only(rows)), _defaults={}, tranche_quotes=())

    def _credit_of(self, rows: Indices, pool: LivePool) -> Credit:
        return self.credit.holding_factor(pool, self.name_quotes.only(rows, pool) if self.has_name_spreads else None)

    def _with(self, credit: Credit | None, **parts: Any) -> "MarketState":
        other = object.__new__(MarketState)
        vars(other).update({name: getattr(self, name) for name in _KEPT_BY_MOVES} | parts, _origin=self.origin)
        if self.has_pool:
            credit = credit or self.credit
            vars(other).update(credit=credit, _pool=credit.pool, _quote_recovery=credit.quote_recovery)
            vars(other).update(has_name_spreads=credit.names is not None)
            if credit.names is not None:
                vars(other).update(name_quotes=credit.names)
        return other

    @cached_property
    def _contracts(self) -> Contracts:
        contracts = Contracts(self.convention, self.discount)
        if self.convention.name == "isda" and self.has_curves:
            for _ in range(2):  # the timing of losses and the curves depend a little on each other
                if (timing := self._credit(contracts).loss_timing()) is None:
                    break
                contracts = Contracts(self.convention, self.discount, timing)
        return contracts

    def _credit(self, contracts: Contracts) -> Credit:
        names = self.name_quotes if self.has_name_spreads else None
        return Credit(contracts, self.pool, names, self._completed.index_quotes, self.index_curve, self._quote_recovery)

    @cached_property
    def _quote_recovery(self) -> float:
        return self._quote_recovery_of(self.pool)

    def _quote_recovery_of(self, pool: LivePool) -> float:
        """The pool's recovery if it has just one, or else the catalogue's, or else the pool's average."""
        standard = None if self.series is None else self.series.recovery
        return standard if standard is not None and np.ptp(pool.recoveries) > 0 else pool.recovery

    def _pool_as_given(self) -> Pool | None:
        if self._pool is None:
            return None
        pool, defaults = self._pool, self._defaults
        if pool.listed is None:
            return Pool(
                size=pool.size + len(defaults), recovery=pool.recovery, defaults=tuple(defaults.values()) or None
            )
        names = {at: pool.listed[at].model_copy(update={"default": default}) for at, default in defaults.items()}
        for row, at in enumerate(pool.positions.tolist()):
            update = self.name_quotes.as_given(row) if self.has_name_spreads else {}
            names[at] = pool.listed[at].model_copy(update={**update, "recovery": float(pool.recoveries[row])})
        return Pool.model_construct(names=tuple(names[at] for at in sorted(names)))


_KEPT_BY_MOVES = (*MarketState.__annotations__, "_contracts")


def _check_quotes(convention: Convention, field: str, quotes: Sequence[Quote]) -> None:
    seen = set()
    for position, quote in enumerate(quotes):
        pointer = f"/market/{field}/{position}"
        key = (convention.maturity_time(quote.maturity, f"{pointer}/maturity"), quote.strikes)
        if key in seen:
            raise InvalidInput("an earlier quote is for the same contract", pointer)
        seen.add(key)
