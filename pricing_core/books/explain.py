"""One series' P&L between two days, by changing one kind of input at a time and valuing again."""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from pricing_core.books.holdings import Holding, Trades, checked_book, each_that_works, needing_a_model, standing_on
from pricing_core.books.marks import refitting
from pricing_core.books.results import PnlSteps
from pricing_core.books.trades import BookedTrade
from pricing_core.cautions import Caution
from pricing_core.errors import PricingError
from pricing_core.losses.model import Model, has_own_marginals
from pricing_core.market.inputs import Market, Pool
from pricing_core.market.quotes import TrancheQuote
from pricing_core.market.state import MarketState
from pricing_core.models.fitted import CalibrationResult
from pricing_core.products.events import past_events
from pricing_core.products.payments import payments
from pricing_core.run import Run
from pricing_core.values import PCT

STEPS = tuple(PnlSteps.model_fields)

_NO_PRICE = Caution(
    "no-traded-price",
    "This new trade has no traded_upfront_pct, so it is taken as traded at its value on the second day.",
)


@dataclass(eq=False)
class Explained:
    """The P&L of one trade."""

    pv_from: float
    pv_to: float
    steps: dict[str, float] = field(default_factory=lambda: dict.fromkeys(STEPS, 0.0))
    warnings: list[str] = field(default_factory=list)


class Explanation:
    """`first` and `last` hold the same booked `trades` on the two days. `conventions` is a market of the first day."""

    def __init__(self, trades: Trades, first: Holding, last: Holding, conventions: MarketState) -> None:
        self._trades, self._first, self._last, self._conventions = trades, first, last, conventions
        self.reasons = last.reasons | first.reasons
        self.explained: dict[int, Explained] = {}

    def run(self, run: Run) -> None:
        """Fill in `explained` and `reasons`. A trade in neither had ended by the first day, or is not yet traded."""
        first, last = self._first, self._last
        held = [place for place in first.live if place not in self.reasons]
        new = [place for place in sorted(first.untraded - last.untraded) if place not in self.reasons]
        if last.mark is None:  # without it, the defaults before a trade's end are not known
            self.reasons |= dict.fromkeys(held + new, f"There is no market for its series on {last.date}.")
            return
        paid = self._payments(held, first.market) if held else {}
        paid_new = self._payments(new, self._conventions)
        for place, (premium, defaults, settlements) in paid.items():
            self.explained[place] = each = Explained(_pv(first, place), _pv(last, place))
            each.steps.update(carry=premium, time=settlements, defaults=defaults)
        if paid:
            self._revalue(list(paid), run)
        for place, (premium, *others) in paid_new.items():
            self.explained[place] = self._new_trade(place, premium, sum(others))

    def _payments(self, places: list[int], before: MarketState) -> dict[int, tuple[float, ...]]:
        def paid(some: list[BookedTrade]) -> list[tuple[float, ...]]:
            model = self._last.model or self._first.model
            amounts = payments(some, before, self._last.market, model, [trade.trade_date for trade in some])
            return list(zip(*(each.tolist() for each in amounts), strict=True))

        found, reasons = each_that_works({place: self._trades[place] for place in places}, paid)
        self.reasons |= reasons
        return found

    def _new_trade(self, place: int, premium: float, paid: float) -> Explained:
        trade, market = self._trades[place], self._last.market
        each = Explained(0.0, _pv(self._last, place))
        each.steps["carry"] = premium
        if trade.traded_upfront_pct is None:
            each.warnings.append(_NO_PRICE)
            return each
        before = [event for event in past_events(market) if event.time <= market.convention.years(trade.trade_date)]
        share = trade.outstanding(*((before[-1].lost, before[-1].recovered) if before else (0.0, 0.0)), market)
        if trade.has_volatility and trade.on_whole_pool and before:  # its premium is on the index as it then stood
            share = 1 - before[-1].lost - before[-1].recovered
        each.steps["new_trades"] = each.pv_to + paid - trade.signed_notional * share * PCT * trade.traded_upfront_pct
        return each

    def _revalue(self, places: list[int], run: Run) -> None:
        first, last = self._first, self._last
        # An option keeps the first day's volatility until its own step.
        trades = {
            k: first.live[k].struck(first.results[k]) if first.live[k].has_volatility else self._trades[k]
            for k in places
        }
        values = {place: self.explained[place].pv_from for place in places}
        for number, (step, market, model) in enumerate(self._stages(run)):
            self._step(step, values, self._values(trades, market, model, run.part(number / 8, (number + 1) / 8)))
        options = {place: trade for place, trade in trades.items() if trade.has_volatility and place in last.live}
        final = {place: self.explained[place].pv_to for place in places}
        marked = self._values(options, last.market, last.model, run.part(7 / 8, 1))
        self._step("correlation", values, {k: pv for k, pv in final.items() if k not in options} | marked)
        self._step("volatility", values, final)

    def _step(self, step: str, values: dict[int, float], after: dict[int, float]) -> None:
        for place, value in values.items():
            if place in after:
                self.explained[place].steps[step] += after[place] - value
                values[place] = after[place]
            else:
                message = f"It has no value after the {step} step alone, so that step's share is in a later one."
                self.explained[place].warnings.append(Caution("step-merged", message))

    def _values(self, trades: Trades, market: MarketState | None, model: Model | None, run: Run) -> dict[int, float]:
        if market is None:
            return {place: 0.0 for place, trade in trades.items() if trade.maturity <= str(self._last.date)}

        def values(some: list[BookedTrade]) -> list[float]:
            book = checked_book(market, standing_on(market, some, self._first.date), model)
            pv: list[float] = book.value(model, run).pv.mean(axis=0).tolist()
            return pv

        return each_that_works(trades, values)[0]

    def _stages(self, run: Run) -> Iterator[tuple[str, MarketState | None, Model | None]]:
        """The market and the model after each step whose input has changed."""
        first, before = self._first, _plain(self._first.market.inputs)
        aged = first.model and first.model.aged(first.market.convention, (self._last.date - first.date).days)
        for step, inputs, model in _market_steps(first.market, self._last.market, aged):
            if inputs is not None:
                plain = _plain(inputs)
                if plain == before:
                    continue
                before = plain
            market = _state(inputs)
            yield step, market, self._refitted(market, model, run) if market is not None else None

    def _refitted(self, market: MarketState, model: Model | None, run: Run) -> Model | None:
        """The model of a step. It is held, unless it is the tranche quotes that must be."""
        first, last = self._first, self._last
        if not isinstance(first.fit, CalibrationResult) or not isinstance(last.fit, CalibrationResult):
            return self._held(market, model)
        own_curves = has_own_marginals(model, first.market)
        same_quotes = [_contract(first, q) for q in first.market.tranche_quotes] == [
            _contract(last, q) for q in last.market.tranche_quotes
        ]
        if not (own_curves or same_quotes):
            return self._held(market, model)
        try:
            return refitting(first.fit, market, model).fit(Run(run.simulation, threads=run.threads)).model
        except PricingError:
            return self._held(market, model)

    def _held(self, market: MarketState, model: Model | None) -> Model | None:
        """`model` with the exposures that it derived from the first day's curves, as risk holds them.

        One that serves both days is left to derive them at each step, since then only the curves can explain a change.
        """
        first = self._first
        if model is None or first.model == self._last.model or not needing_a_model(first.live):
            return model
        try:  # exposures are kept by each name's place in the pool
            return model.held(first.market) if _places(market) <= _places(first.market) else model
        except PricingError:
            return model


def _places(market: MarketState) -> set[tuple[int, str]]:
    return set(zip(market.pool.positions.tolist(), market.pool.labels, strict=True))


def _market_steps(
    first: MarketState, last: MarketState, model: Model | None
) -> Iterator[tuple[str, Market | None, Model | None]]:
    """The inputs after each step, or None where they make no market."""
    target = last.inputs
    try:
        state = first.with_rates(first.rates, (last.date - first.date).days)
        # Rates by tenor are read afresh on the new day, so that the same quotes leave nothing to the next step.
        rates = state.inputs.discount if first.inputs.discount.discount_factors else first.inputs.discount
        yield "time", state.inputs.model_copy(update={"discount": rates}), model
        alive = set(state.pool.labels) if state.has_pool else set()
        for event in past_events(last):
            if event.name in alive:
                row = state.pool.find(event.name, "")
                state, model = state.after_default(row, event.recovery), model and model.after_default(state, row)
        inputs = state.inputs.model_copy(update={"discount": rates, "pool": _dated(state.inputs.pool, target.pool)})
    except PricingError:
        yield "time", None, None
        return
    yield "defaults", inputs, model
    pool = _in_order(target.pool, inputs.pool)
    changes: dict[str, dict[str, Any]] = {
        "rates": {name: getattr(target, name) for name in ("discount", "convention", "currency", "calendar")},
        "index": {"index_quotes": target.index_quotes, "index_curve": target.index_curve},
        "names": {"pool": _at_recoveries(pool, inputs.pool)},
        "recovery": {"pool": pool},
    }
    for step, change in changes.items():
        inputs = inputs.model_copy(update=change)
        yield step, inputs, model


def _dated(pool: Pool | None, later: Pool | None) -> Pool | None:
    """`pool` with its defaults as the later market records them."""
    if pool is None or later is None or (pool.names is None) != (later.names is None):
        return pool
    if pool.names is None:
        return pool.model_copy(update={"defaults": later.defaults})
    records = {name.name: name.default for name in later.names or () if name.default}
    names = (name.model_copy(update={"default": records.get(name.name, name.default)}) for name in pool.names)
    return pool.model_copy(update={"names": tuple(names)})


def _in_order(pool: Pool | None, earlier: Pool | None) -> Pool | None:
    """`pool` with its names in the order of the earlier one."""
    if pool is None or earlier is None or pool.names is None or earlier.names is None:
        return pool
    places = {name.name: place for place, name in enumerate(earlier.names)}
    names = sorted(pool.names, key=lambda name: places.get(name.name, len(places)))
    return pool.model_copy(update={"names": tuple(names)})


def _at_recoveries(pool: Pool | None, earlier: Pool | None) -> Pool | None:
    """`pool` with the expected recoveries of the earlier one."""
    if pool is None or earlier is None:
        return pool
    if pool.names is None:
        return pool if earlier.recovery is None else pool.model_copy(update={"recovery": earlier.recovery})
    known = {name.name: name.recovery for name in earlier.names or ()}
    names = (name.model_copy(update={"recovery": known.get(name.name, name.recovery)}) for name in pool.names)
    return pool.model_copy(update={"names": tuple(names)})


def _state(inputs: Market | None) -> MarketState | None:
    try:
        return None if inputs is None else MarketState(inputs)
    except PricingError:
        return None


def _plain(inputs: Market) -> dict[str, Any]:
    return inputs.model_dump(exclude={"option_quotes"})


def _contract(holding: Holding, quote: TrancheQuote) -> Sequence[dt.date | str | float | None]:
    """A tranche quote, whichever way its maturity is written."""
    maturity = holding.market.maturity_date(quote) or quote.maturity
    return maturity, quote.attach_pct, quote.detach_pct, quote.coupon, quote.upfront


def _pv(holding: Holding, place: int) -> float:
    return (holding.results[place].pv or 0.0) if place in holding.results else 0.0
