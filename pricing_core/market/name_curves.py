"""Each listed name's hazard curve, from its own CDS quotes."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from pricing_core.errors import InvalidInput, MissingData, NoSolution, PricingError, pointer_to
from pricing_core.market.bootstrap import Unreachable, bootstrap_each
from pricing_core.market.discount import DiscountCurve
from pricing_core.market.flat_quotes import FlatQuotes
from pricing_core.market.hazard import HazardCurves
from pricing_core.market.legs import Legs, name_legs
from pricing_core.market.pool import LivePool
from pricing_core.market.quote_forms import FORMS, PAR_SPREAD, QuoteForm
from pricing_core.market.schedule import Convention
from pricing_core.values import BP, Array, Indices

_MOST_MATURITIES = 60
_MOST_EXPLAINED = 10

_Faults = Mapping[int, PricingError]
"""Why some names have no curve, by their positions in the original pool."""


@dataclass(frozen=True, eq=False)
class NameQuotes:
    """The live names' quotes on the union of their maturities. A name with no curve does not stop the others."""

    pool: LivePool
    terms: list[str]
    legs: list[Legs]
    values: Array
    """In each name's own unit, shaped (names, maturities), NaN where a name has no quote."""
    forms: Indices
    """Each name's place in `FORMS`."""
    coupons: Array
    """Each name's coupon as a decimal, NaN for par spreads."""
    unreadable: _Faults
    known: HazardCurves | None = field(default=None, repr=False)
    """The curves of these quotes before a move, with NaN for the names that it touched."""

    @property
    def knots(self) -> Array:
        return np.array([legs.schedule.maturity for legs in self.legs])

    @cached_property
    def spreads(self) -> Array:
        """The quotes as par spreads: decimals shaped like `values`."""
        is_par = np.array([form.is_par for form in FORMS])[self.forms]
        if is_par.all() and not self.unreadable:
            return BP * self.values
        implied = np.column_stack([np.divide(*self._leg_values(self.curves(), legs)) for legs in self.legs])
        return np.where(is_par[:, None] | np.isnan(self.values), BP * self.values, implied)

    def curves(self, shift: Array | float = 0.0) -> HazardCurves:
        """The curves that reprice the quotes, with spreads moved by `shift`. The refusal names all that have none."""
        if np.count_nonzero(shift):
            shift_bp = np.broadcast_to(shift, self.values.shape) / BP
            return self.with_spreads(lambda spreads_bp: spreads_bp + shift_bp).curves()
        return self.curves_of(np.arange(self.pool.size)) if self._solved[1] else self._solved[0]

    def curves_of(self, rows: Indices) -> HazardCurves:
        """The curves of some names, whatever is wrong with the rest."""
        curves, faults = self._solved
        if faults and (broken := [row for row in rows.tolist() if self.pool.positions[row] in faults]):
            raise self._refusal(broken)
        return curves.rows(rows)

    @cached_property
    def levels_bp(self) -> Array:
        """The spreads by which the quotes move: their own, or else their flat quoted spreads."""
        return self._converted(
            lambda form, rows, k, flat: form.spread_bp(self.values[rows, k], self.coupons[rows], flat)
        )

    def with_spreads(self, move: Callable[[Array], Array]) -> "NameQuotes":
        """Every quote moved in its own form. `move` turns `levels_bp` into the new ones."""
        before, after = self.levels_bp, move(self.levels_bp)
        if (after < 0).any():
            row, column = np.argwhere(after < 0)[0]
            quote = f"{self.terms[column]} spread of {self.pool.labels[row]} ({before[row, column]:g} bp)"
            raise NoSolution(f"this move takes the {quote} below zero")
        values = self._converted(lambda form, rows, k, flat: form.at_spread(after[rows, k], self.coupons[rows], flat))
        moved = np.isfinite(before) & (after != before)
        if np.isnan(values[moved]).any():
            raise NoSolution("this move takes a name's spread beyond the reach of any hazard rate")
        known = None
        if "_solved" in self.__dict__:
            known = HazardCurves(self.knots, np.where(moved.any(axis=1)[:, None], np.nan, self._solved[0].hazards))
        return replace(self, values=np.where(moved, values, self.values), known=known)

    def with_curves(self, curves: HazardCurves) -> "NameQuotes":
        """The quotes that `curves` would give."""
        legs = [self._leg_values(curves, legs) for legs in self.legs]

        def quoted(form: QuoteForm, rows: Indices, k: int, flat: FlatQuotes) -> Array:
            protection, annuity, coupons = legs[k][0][rows], legs[k][1][rows], self.coupons[rows]
            return np.asarray(form.value(protection / annuity, protection - coupons * annuity, coupons, flat))

        return replace(self, values=np.where(np.isnan(self.values), np.nan, self._converted(quoted)), known=curves)

    def with_recoveries(self, pool: LivePool) -> "NameQuotes":
        """The same quotes for the same names, at the recoveries of `pool`."""
        return replace(self, pool=pool, known=None)

    def only(self, rows: Indices, pool: LivePool) -> "NameQuotes":
        """The names in `rows`, which make up `pool`."""
        unreadable = {position: fault for position, fault in self.unreadable.items() if position in pool.positions}
        kept = self.values[rows], self.forms[rows], self.coupons[rows]
        return NameQuotes(pool, self.terms, self.legs, *kept, unreadable, self._solved[0].rows(rows))

    def on(self, convention: Convention, discount: DiscountCurve, terms: list[str]) -> "NameQuotes":
        """The same quotes under other rates or on a later day, when they are called `terms`. Matured ones drop out."""
        kept = [k for k, term in enumerate(terms) if convention.is_running(term)]
        if not kept:
            raise NoSolution(f"by {convention.today} all the names' quotes have matured")
        terms, values, unreadable = [terms[k] for k in kept], self.values[:, kept], dict(self.unreadable)
        for row in np.flatnonzero(np.isnan(values).all(axis=1)).tolist():
            message = f"by {convention.today} all the quotes of {self.pool.labels[row]} have matured"
            unreadable.setdefault(int(self.pool.positions[row]), NoSolution(message, _pointer(self.pool, row)))
        legs = _legs(terms, convention, discount)
        order = np.argsort([each.schedule.maturity for each in legs]).tolist()
        terms, legs, values = [terms[k] for k in order], [legs[k] for k in order], values[:, order]
        return NameQuotes(self.pool, terms, legs, values, self.forms, self.coupons, unreadable)

    def as_given(self, row: int) -> dict[str, dict[str, float]]:
        """The field of a `Name` that holds these quotes for `row`, or nothing if its own could not be read."""
        if int(self.pool.positions[row]) in self.unreadable:
            return {}
        quotes = zip(self.terms, self.values[row].tolist(), strict=True)
        return {FORMS[self.forms[row]].name_field: {term: value for term, value in quotes if value == value}}

    @cached_property
    def _solved(self) -> tuple[HazardCurves, _Faults]:
        if self.known is not None and not np.isnan(self.known.hazards).any():
            return self.known, self.unreadable
        hazards = np.full(self.values.shape, np.nan) if self.known is None else self.known.hazards.copy()
        wanted = np.flatnonzero(np.isnan(hazards[:, 0]))
        coupons, upfronts = BP * self.values[wanted], np.zeros((len(wanted), len(self.legs)))
        if len(others := np.flatnonzero(~np.isnan(self.coupons[wanted]))):  # those that are not par spreads
            among = wanted[others]
            converted = self._converted(
                lambda form, rows, k, flat: form.upfront(self.values[rows, k], self.coupons[rows], flat), among
            )[among]
            # A quoted spread with no flat hazard rate is too high. So is an upfront of twice the notional.
            upfronts[others] = np.where(np.isnan(converted), 2.0, converted)
            coupons[others] = np.where(np.isnan(self.values[among]), np.nan, self.coupons[among, None])
        curves, failures = bootstrap_each(self.legs, coupons, upfronts, self.pool.recoveries[wanted])
        hazards[wanted] = curves.hazards
        faults = {int(self.pool.positions[wanted[f.row]]): self._unreachable(int(wanted[f.row]), f) for f in failures}
        return HazardCurves(curves.knots, hazards), {**faults, **self.unreadable}

    def _converted(
        self, convert: Callable[[QuoteForm, Indices, int, FlatQuotes], Array], among: Indices | None = None
    ) -> Array:
        """A table shaped like `values`, filled in by form and maturity."""
        table = np.full(self.values.shape, np.nan)
        for form, rows in self._by_form(among):
            recoveries = self.pool.recoveries[rows]
            for column, legs in enumerate(self.legs):
                table[rows, column] = convert(form, rows, column, FlatQuotes(legs, recoveries))
        return table

    def _by_form(self, among: Indices | None) -> Iterator[tuple[QuoteForm, Indices]]:
        among = np.arange(self.pool.size) if among is None else among
        for place, form in enumerate(FORMS):
            if len(rows := among[self.forms[among] == place]):
                yield form, rows

    def _leg_values(self, curves: HazardCurves, legs: Legs) -> tuple[Array, Array]:
        defaults = curves.default_probabilities(legs.times)
        return (1 - self.pool.recoveries) * (defaults @ legs.protection), (1 - defaults) @ legs.annuity

    def _unreachable(self, row: int, failure: Unreachable) -> NoSolution:
        form, term = FORMS[self.forms[row]], self.terms[failure.quote]
        value = form.describe(self.values[row, failure.quote])
        return NoSolution(
            f"no hazard curve fits the {term} {form.noun} of {self.pool.labels[row]} ({value}): {failure.reason}",
            _pointer(self.pool, row, term),
        )

    def _refusal(self, rows: list[int]) -> PricingError:
        faults = [self._solved[1][int(self.pool.positions[row])] for row in rows]
        message = faults[0].message
        if len(rows) > 1:
            labels = ", ".join(self.pool.labels[row] for row in rows)
            causes = "; ".join(fault.message for fault in faults[:_MOST_EXPLAINED])
            message = f"{len(rows)} names have no curve: {labels}. In turn: {causes}"
        return type(faults[0])(message, faults[0].pointer)


def name_quotes(pool: LivePool, convention: Convention, discount: DiscountCurve) -> NameQuotes:
    """The quotes of a pool's listed names, of which one at least has some. `convention` is that of single names."""
    assert pool.names is not None
    quotes = [name.quotes for name in pool.names]
    alike: dict[tuple[str, ...], list[int]] = {}
    for row, own in enumerate(map(tuple, quotes)):
        alike.setdefault(own, []).append(row)
    times: dict[tuple[str, ...], list[float]] = {}
    unreadable: dict[int, PricingError] = {}
    for own, rows in alike.items():  # most names share their tenors, which are then read once
        for row in rows:
            try:
                times[own] = _maturities(pool, row, own, convention)
                break
            except PricingError as fault:
                unreadable[int(pool.positions[row])] = fault
    if not times:
        raise next(fault for fault in unreadable.values() if not isinstance(fault, MissingData))
    term_of = {time: term for own in reversed(times) for term, time in zip(own, times[own], strict=True)}
    knots = sorted(term_of)
    if len(knots) > _MOST_MATURITIES:
        message = f"the names' spreads may use at most {_MOST_MATURITIES} different maturities"
        raise InvalidInput(message, "/market/pool/names")
    values = np.full((pool.size, len(knots)), np.nan)
    for own, ends in times.items():
        given = np.array([value for row in alike[own] for value in quotes[row].values()], dtype=float)
        values[np.array(alike[own])[:, None], [knots.index(end) for end in ends]] = given.reshape(-1, len(ends))
    forms, coupons = np.full(pool.size, FORMS.index(PAR_SPREAD)), np.full(pool.size, np.nan)
    for row, name in enumerate(pool.names):
        if name.running_bp is not None and not name.form.is_par:
            forms[row], coupons[row] = FORMS.index(name.form), BP * name.running_bp
    terms = [term_of[time] for time in knots]
    return NameQuotes(pool, terms, _legs(terms, convention, discount), values, forms, coupons, unreadable)


def _maturities(pool: LivePool, row: int, terms: tuple[str, ...], convention: Convention) -> list[float]:
    """The times at which one name's quotes end."""
    name, times = pool.labels[row], []
    if not terms:
        raise MissingData(f"{name} has no spreads, and has not defaulted", _pointer(pool, row))
    for term in terms:
        try:
            times.append(convention.maturity_time(term))
        except InvalidInput as fault:
            raise InvalidInput(f"for {name}, {fault.message}", _pointer(pool, row, term)) from None
        if times[-1] in times[:-1]:
            raise InvalidInput(f"{name} has two quotes for the maturity {term}", _pointer(pool, row, term))
    return times


def _legs(terms: list[str], convention: Convention, discount: DiscountCurve) -> list[Legs]:
    return list(_shared_legs(tuple(terms), convention, discount))


@lru_cache(maxsize=64)  # the markets of one day and currency share their tenors and their rates
def _shared_legs(terms: tuple[str, ...], convention: Convention, discount: DiscountCurve) -> tuple[Legs, ...]:
    schedules = [convention.schedule(term) for term in terms]
    knots = np.array([schedule.maturity for schedule in schedules])
    return tuple(name_legs(schedule, discount, knots) for schedule in schedules)


def _pointer(pool: LivePool, row: int, *term: str) -> str:
    assert pool.names is not None
    return pointer_to("market", "pool", "names", int(pool.positions[row]), pool.names[row].form.name_field, *term)
