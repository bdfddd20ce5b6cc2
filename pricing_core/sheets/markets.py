"""Markets from the entries of all files, the caller's options and, for what both leave out, a stored market."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from pydantic import ValidationError

from pricing_core.errors import PricingError, pointer_to
from pricing_core.market.dates import is_tenor
from pricing_core.market.indices import find_series, index_key
from pricing_core.market.inputs import Market
from pricing_core.market.state import MarketState
from pricing_core.sheets.cells import Cell, Notes, SheetError
from pricing_core.sheets.contracts import QUOTE_PARTS, SETTINGS, contract_of, maturity_dates
from pricing_core.sheets.entries import Entry, Key, term_order
from pricing_core.sheets.grouping import KEY_FIELDS, by_market
from pricing_core.sheets.names import NAME_FORMS
from pricing_core.sheets.options import ImportOptions
from pricing_core.sheets.rates import CURVES

_NEEDS = {
    "index": "No file names the index. Set index.",
    "series": "No file gives the series. Set series.",
    "date": "No file gives the market's date. Set date.",
    "rate": "No file gives interest rates. Add a file of rates, or set rate.",
    "pool_size": "No file lists the constituents. Add a file of them, or set pool_size.",
    "recovery": "No file gives a recovery. Set recovery.",
}
_LENT = ("discount", "pool", "convention", "currency", "calendar", "index_curve")
_FIRST_QUOTED_SPREADS = "2009-04-08"
_WIDE_NAME_BP = 500


class Stored(Protocol):
    """The markets that are already stored."""

    def spelling(self, index: str, series: int) -> str:
        """The name under which an index's markets are stored."""

    def get(self, keys: Sequence[tuple[str, int, str]]) -> list[dict[str, Any] | None]:
        """The market of each index, series and date."""


class NothingStored:
    def spelling(self, index: str, series: int) -> str:
        return index_key(index)

    def get(self, keys: Sequence[tuple[str, int, str]]) -> list[dict[str, Any] | None]:
        return [None] * len(keys)


@dataclass
class Draft:
    """A market as far as it is known."""

    document: dict[str, Any]
    missing: dict[str, str] = field(default_factory=dict)
    """What must still be given before it can be stored, by the option that would give it."""
    origins: dict[str, Cell] = field(default_factory=dict)
    """The cell behind each part, by JSON pointer."""

    def origin(self, pointer: str) -> tuple[Cell | None, str]:
        """The cell behind a pointer, and the part of the pointer that lies within what the cell gave."""
        place = pointer = pointer.removeprefix("/market")
        while place and place not in self.origins:
            place = place.rpartition("/")[0]
        return self.origins.get(place), pointer.removeprefix(place)


def assemble(entries: Sequence[Entry], options: ImportOptions, stored: Stored, notes: Notes) -> list[Draft]:
    grouped = by_market(entries, options, notes)
    spelt = {
        (index, series): index_key(index) if series is None else stored.spelling(index, series)
        for index, series in {key[:2] for key in grouped}
        if index is not None
    }
    keys = [key._replace(index_name=spelt.get(key[:2])) for key in grouped]  # type: ignore[arg-type]
    bases = _bases(keys, options, stored)
    return [_Builder(*market, options, notes).build() for market in zip(keys, grouped.values(), bases, strict=True)]


def _bases(keys: list[Key], options: ImportOptions, stored: Stored) -> list[dict[str, Any]]:
    """For each market, the stored one that fills in what the files leave out."""
    if options.merge and options.replace:
        raise SheetError("", "merge keeps what is stored and replace does not, so set only one of them", "merge")
    lender = options.copy_from and options.copy_from.isoformat()
    wanted = [(key.index_name, key.series, lender or (None if options.replace else key.date)) for key in keys]
    whole: list[Any] = [key for key in dict.fromkeys(wanted) if None not in key]
    found = dict(zip(whole, stored.get(whole), strict=True))
    if lender and (absent := next((key for key in whole if found[key] is None), None)):
        raise SheetError("", "no market is stored as {}/{}/{}".format(*absent), "copy_from")
    bases = [found.get(key) or {} for key in wanted]
    if lender and options.merge:
        own = _bases(keys, options.model_copy(update={"copy_from": None}), stored)
        return [
            (day | {name: base[name] for name in _LENT if name in base}) if day else base
            for day, base in zip(own, bases, strict=True)
        ]
    return bases


class _Builder:
    """Makes one market."""

    def __init__(
        self, key: Key, entries: list[Entry], base: dict[str, Any], options: ImportOptions, notes: Notes
    ) -> None:
        self._base, self._options, self._notes = base, options, notes
        self._parts: dict[str, list[Entry]] = defaultdict(list)
        for entry in entries:
            self._parts[entry.part].append(entry)
        self._market: dict[str, Any] = {
            name: value for name, value in zip(KEY_FIELDS, key, strict=True) if value is not None
        }
        self._draft = Draft(self._market)
        self._listing = find_series(key.index_name, key.series)
        self._as_written = bool(self._parts["as_written"])
        self._is_same_day = base.get("date") == key.date
        self._names_take_coupon = False
        self._merges = options.merge and bool(base)

    def build(self) -> Draft:
        market, base = self._market, self._base
        for name in SETTINGS:
            if (value := self._fact(name)) is not None:
                market[name] = value
        if "convention" not in market and "convention" in base and not self._as_written:
            market["convention"] = base["convention"]
        self._add_discount()
        self._add_pool()
        for part in QUOTE_PARTS:
            self._add_quotes(part)
        self._keep_stored()
        lacking = [name for name in KEY_FIELDS if name not in market] + ["rate"] * ("discount" not in market)
        if "names" not in (pool := market.get("pool", {})) and not self._as_written:
            for name, part in (("pool_size", "size"), ("recovery", "recovery")):
                lacking += [name] * (part not in pool and getattr(self._listing, part, None) is None)
        self._draft.missing |= {name: _NEEDS[name] for name in lacking}
        _check(self._draft)
        return self._draft

    def _fact(self, name: str) -> Any:
        entries = self._parts[name]
        for entry in entries:
            if entry.value != entries[0].value:
                raise SheetError(
                    entry.cell, f"{entries[0].cell.place} gives this market another {name.replace('_', ' ')}"
                )
        chosen = None if name == "currency" else getattr(self._options, name, None)
        if entries and chosen not in (None, entries[0].value):
            self._notes.add(entries[0].cell, f"{entries[0].cell.quoted} gave way to the option {name}")
        elif entries:
            self._draft.origins[{"rate": "/discount", "pool_size": "/pool/size"}.get(name, f"/{name}")] = entries[
                0
            ].cell
        return chosen if chosen is not None or not entries else entries[0].value

    def _keep_stored(self) -> None:
        """Another day's quotes are never today's. A downloaded sheet is the whole market."""
        lent = [*_LENT, *([*QUOTE_PARTS, *["source"] * self._merges] if self._is_same_day else [])]
        if self._as_written and not self._merges:
            return
        if kept := [name for name in lent if name not in self._market and self._base.get(name) not in (None, [])]:
            self._market |= {name: self._base[name] for name in kept}
            day = "the same date" if self._is_same_day else self._base["date"]
            self._notes.add("", f"kept from the stored market of {day}: {', '.join(kept).replace('_', ' ')}")
        if self._base.get("calendar") == []:
            self._market.setdefault("calendar", [])

    def _add_discount(self) -> None:
        parts, rate = self._parts, self._fact("rate")
        curves = [name for name in CURVES.values() if parts[name]]
        if len(curves) > 1:
            kinds = [kind for kind, name in CURVES.items() if name in curves]
            raise SheetError(parts[curves[1]][0].cell, "the files have more than one kind of curve", "rate_type", kinds)
        if not curves:
            self._market |= {} if rate is None else {"discount": {"rate": rate}}
            return
        name, today = curves[0], self._market.get("date")
        if self._options.rate is not None:
            raise SheetError(parts[name][0].cell, "there is a curve here, so the option rate must be left out", "rate")
        if rate is not None:
            self._notes.add(parts["rate"][0].cell, "the flat rate gave way to the curve")
        points: dict[str, float] = {}
        for entry in self._one_currency(parts[name]):
            term, value, _ = entry.value
            if name == "discount_factors" and is_tenor(term):
                raise SheetError(entry.cell, f"a discount factor needs its date, and has the tenor {term}")
            if term in points:
                raise SheetError(entry.cell, f"the rate for {term} is given twice")
            if (term, value) != (today, 1) or self._as_written:
                points[term] = value
                self._draft.origins[pointer_to("discount", name, term)] = entry.cell
        if self._merges and self._is_same_day:
            points = self._base["discount"].get(name, {}) | points
        self._draft.origins["/discount"] = parts[name][0].cell
        self._market["discount"] = {name: {term: points[term] for term in sorted(points, key=term_order)}}

    def _one_currency(self, points: list[Entry]) -> list[Entry]:
        """The points of the curve in the market's currency. A curve gives its currency to a market that has none."""
        own = self._market.get("currency") or self._base.get("currency") or (self._listing and self._listing.currency)
        offered = list({point.value[2]: None for point in points if point.value[2]})
        if len(offered) > 1:
            wanted = [*(self._options.currency or "").upper().split(","), own]
            chosen = next((currency for currency in wanted if currency in offered), None)
            if chosen is None:
                raise SheetError(points[0].cell, "there are curves in several currencies", "currency", offered)
            self._notes.add(points[0].cell.sheet, f"of several curves, the one in {chosen} was read")
            offered, points = [chosen], [point for point in points if point.value[2] in (None, chosen)]
        if offered and not own:
            self._market["currency"] = offered[0]
        elif offered and offered[0] != own:
            self._notes.add(points[0].cell.sheet, f"the curve is in {offered[0]}, and the market is in {own}")
        return points

    def _add_pool(self) -> None:
        size, recovery, stored = self._fact("pool_size"), self._fact("recovery"), self._base.get("pool") or {}
        if self._parts["names"]:
            self._add_names(size, recovery, stored.get("names", []) if self._merges else [])
            return
        defaults = [entry.value for entry in self._parts["defaults"]] or None
        given = {
            name: value
            for name, value in (("size", size), ("recovery", recovery), ("defaults", defaults))
            if value is not None
        }
        if "names" in stored and given and (size is None or (self._merges and size == len(stored["names"]))):
            self._notes.add("", f"the stored names were kept, so the pool's {' and '.join(given)} went unused")
        elif given:
            self._market["pool"] = ({} if "names" in stored or self._as_written else stored) | given

    def _add_names(self, size: int | None, recovery: float | None, stored: list[dict[str, Any]]) -> None:
        entries, draft = self._parts["names"], self._draft
        names = {name["name"]: name for name in stored}
        cells: dict[str, Cell] = {}
        for entry in entries:
            name, label = dict(entry.value), entry.value["name"]
            if cells.setdefault(label, entry.cell) != entry.cell:
                raise SheetError(entry.cell, f"{entry.cell.quoted} is already listed in {cells[label].place}")
            if entry.hints.is_bare_spread and len(name["spreads_bp"]) > 1:
                self._note_par_reading("names' spreads", max(name["spreads_bp"].values()) > _WIDE_NAME_BP)
            names[label] = name = _merged_name(names[label], name) if label in names else name
            if "recovery" not in name:
                self._add_recovery(name, recovery, entry.cell)
            if name.keys() & NAME_FORMS[1:] and "running_bp" not in name:
                self._names_take_coupon = True
                self._add_coupon(name, entry, "is quoted in points, by price or by quoted spread")
        if size not in (None, len(names)):
            cause = f"{len(names)} names are listed, and the pool's size is given as {size}"
            raise SheetError(entries[-1].cell, cause, "pool_size")
        if self._listing and self._listing.size not in (None, len(names)):
            self._notes.add("", f"{len(names)} names are listed, and the series began with {self._listing.size}")
        draft.origins |= {f"/pool/names/{k}": cells[label] for k, label in enumerate(names) if label in cells}
        draft.origins["/pool"] = entries[0].cell
        self._market["pool"] = {"names": list(names.values())}

    def _add_recovery(self, name: dict[str, Any], given: float | None, cell: Cell) -> None:
        if given is not None:
            name["recovery"] = given
        elif "default" in name:  # Nothing depends on what a defaulted name was once expected to recover.
            name["recovery"] = min(name["default"]["recovery"], 0.99)
        elif self._listing and self._listing.recovery is not None:
            name["recovery"] = self._listing.recovery
            self._notes.add("", f"names without a recovery were given the index's usual {name['recovery']:.0%}")
        else:
            cause = f"{cell.place}: {cell.quoted} has no recovery. Give it one, or set recovery."
            self._draft.missing.setdefault("recovery", cause)

    def _add_coupon(self, quoted: dict[str, Any], entry: Entry, what: str) -> None:
        """The caller's coupon beats the catalogue's, unless it was given for names, which have no standard one."""
        given, standard, _ = entry.hints
        if standard is not None and (given is None or self._names_take_coupon):
            coupon = standard
            self._notes.add(
                "", f"quotes without a coupon were given {standard:g} bp, the standard coupon of the series"
            )
        else:
            coupon = self._fact("running_bp") if given is None else given
        if standard not in (None, coupon):
            self._notes.add("", f"quotes without a coupon were given {coupon:g} bp, and not the standard {standard:g}")
        if coupon is not None:
            quoted["running_bp"] = coupon
        elif not self._as_written or entry.part == "names":
            cause = f"{entry.cell.quoted} {what}, and has no coupon. Add a Running column, or set running_bp."
            self._draft.missing.setdefault("running_bp", f"{entry.cell.place}: {cause}")

    def _note_par_reading(self, what: str, matters: bool) -> None:
        """With one tenor, and at narrow spreads, a par spread and a quoted one give nearly the same curve."""
        is_modern = self._market.get("date", _FIRST_QUOTED_SPREADS) >= _FIRST_QUOTED_SPREADS
        if matters and is_modern and self._market.get("convention", "isda") == "isda":
            remark = f"the {what} were read as par spreads. A screen's are quoted spreads, which give another curve"
            self._notes.add("", f"{remark}: for those, set spread_type to quoted")

    def _add_quotes(self, part: str) -> None:
        """In order of maturity and attachment, so that every layout of the same quotes makes the same market."""
        if not self._parts[part]:
            return
        resolve = maturity_dates(self._market)
        stored = self._base.get(part) or () if self._merges and self._is_same_day else ()
        quotes = {contract_of(quote, resolve): quote for quote in stored}
        seen: dict[object, Entry] = {}
        bare_spreads = 0
        for entry in self._parts[part]:
            quote, contract = dict(entry.value), contract_of(entry.value, resolve)
            earlier = seen.setdefault(contract, entry)
            if earlier is not entry:
                if part == "index_quotes" and earlier.value == entry.value:  # A reference level beside each tranche.
                    continue
                raise SheetError(entry.cell, f"{earlier.cell.place} already quotes this contract")
            bare_spreads += entry.hints.is_bare_spread
            if part != "option_quotes" and not quote.keys() & {"spread_bp", "running_bp"}:
                if entry.hints.given_coupon is None and "running_bp" in quotes.get(contract, ()):
                    quote["running_bp"] = quotes[contract]["running_bp"]
                else:
                    self._add_coupon(quote, entry, "is an upfront, a price or a quoted spread")
            quotes[contract] = quote
        self._note_par_reading("index's spreads", bare_spreads > 1)
        order = list(quotes) if self._as_written or stored else sorted(quotes, key=lambda one: _position(quotes[one]))
        self._draft.origins |= {
            f"/{part}/{k}": seen[contract].cell for k, contract in enumerate(order) if contract in seen
        }
        self._market[part] = [quotes[contract] for contract in order]


def _merged_name(stored: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """Quotes in the stored form are merged tenor by tenor. Those in another replace the name's curve."""
    form = next((form for form in NAME_FORMS if form in given), None)
    if form is None:
        return stored | given
    if stored.get(form) and given.get("running_bp") in (None, stored.get("running_bp")):
        return stored | given | {form: stored[form] | given[form]}
    return {field: value for field, value in stored.items() if field not in (*NAME_FORMS, "running_bp")} | given


def _position(quote: dict[str, Any]) -> tuple[object, ...]:
    terms = (term_order(quote[name]) if name in quote else (0, "") for name in ("maturity", "expiry"))
    numbers = (quote.get(name, 0) for name in ("attach_pct", "detach_pct", "strike_bp", "strike_price_pct"))
    return *terms, *numbers, quote.get("right", "")


def _check(draft: Draft) -> None:
    """Put the core's refusals at their cells. A draft that lacks something is checked once it is whole."""
    if draft.missing.keys() - {"index", "series"}:
        return
    try:
        market = Market.model_validate(draft.document)
        MarketState(market)
    except ValidationError as error:
        fault = error.errors()[0]
        raise _at_origin(draft, pointer_to(*fault["loc"]), fault["msg"].removeprefix("Value error, ")) from None
    except PricingError as error:
        raise _at_origin(draft, error.pointer, error.message) from None
    draft.document = market.model_dump(mode="json", exclude_none=True)


def _at_origin(draft: Draft, pointer: str, message: str) -> SheetError:
    cell, within = draft.origin(pointer)
    what = within.removesuffix("/[key]").strip("/").replace("/", " ")
    message = message.rstrip(".")
    return SheetError(cell or "", f"{what}: {message}" if what else message)
