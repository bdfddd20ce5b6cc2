"""Markets from the entries of all files, the caller's options and, for what both leave out, a stored market."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from pydantic import ValidationError

from app.sheets.cells import Cell, Notes, SheetError
from app.sheets.entries import Entry, Key, term_order
from app.sheets.options import ImportOptions
from app.sheets.rates import CURVES
from pricing_core import Market, MarketState, PricingError
from pricing_core.errors import pointer_to
from pricing_core.market.dates import is_tenor

MAX_MARKETS = 1_000

Document = dict[str, Any]
Lookup = Callable[[str, int, str], Document | None]
"""Finds the stored market of an index, a series and a date."""

_KEY_FIELDS = ("index", "series", "date")
_FACTS = ("rate", "recovery", "pool_size", "running_bp", "convention", "index_curve")
_NEEDS = {
    "index": "No file names the index. Set index.",
    "series": "No file gives the series. Set series.",
    "date": "No file gives the market's date. Set date.",
    "rate": "No file gives interest rates. Add a file of rates, or set rate.",
    "pool_size": "No file lists the constituents. Add a file of them, or set pool_size.",
    "recovery": "No file gives a recovery. Set recovery.",
}


@dataclass
class Draft:
    """A market as far as it is known."""

    document: Document
    missing: dict[str, str] = field(default_factory=dict)
    """What must still be given before it can be stored, by the option that would give it."""
    origins: dict[str, Cell] = field(default_factory=dict)
    """The cell behind each part, by JSON pointer."""


def assemble(entries: Sequence[Entry], options: ImportOptions, lookup: Lookup, notes: Notes) -> list[Draft]:
    drafts = []
    for key, own in _by_market(entries, options, notes).items():
        parts: dict[str, list[Entry]] = defaultdict(list)
        for entry in own:
            parts[entry.part].append(entry)
        draft = _draft(key, parts, _base(key, options, lookup), options, notes)
        _check(draft)
        drafts.append(draft)
    return drafts


def _by_market(entries: Sequence[Entry], options: ImportOptions, notes: Notes) -> dict[Key, list[Entry]]:
    """Entries that leave part of the key open belong to every market that agrees with the rest of it."""
    chosen = (options.index, options.series, options.date and options.date.isoformat())
    fills: list[Any] = []
    for position, (name, wanted) in enumerate(zip(_KEY_FIELDS, chosen, strict=True)):
        found = {entry.key[position]: entry.cell for entry in entries if entry.key[position] is not None}
        if wanted is not None and found and wanted not in found:
            if name != "index" or len(found) > 1:
                listed = ", ".join(map(str, list(found)[:5]))
                raise SheetError(next(iter(found.values())), f"the file's {name} is {listed}, not {wanted}", name)
            notes.add("", f"the file's index {next(iter(found))} is stored as {wanted}")
            entries = [entry._replace(key=entry.key._replace(index_name=None)) for entry in entries]
        elif wanted is not None:
            entries = [entry for entry in entries if entry.key[position] in (None, wanted)]
        fills.append(wanted if wanted is not None else next(iter(found)) if len(found) == 1 else None)
    groups: dict[Key, list[Entry]] = defaultdict(list)
    for entry in entries:
        if entry.part != "key":
            filled = (fill if own is None else own for own, fill in zip(entry.key, fills, strict=True))
            groups[Key._make(filled)].append(entry)
    if len(groups) > MAX_MARKETS:
        raise SheetError("", f"one import can hold at most {MAX_MARKETS:,} markets")
    if not groups:
        hint = "Head the numbers Spread, Upfront, Price, Zero rate or OIS rate"
        raise SheetError("", f"the files hold no quotes, constituents or rates. {hint}")
    markets = [key for key in groups if not any(other != key and _covers(key, other) for other in groups)]
    # A history of rates beside one day's quotes is there to serve that day.
    quoted = [key for key in markets if any(entry.part not in CURVES.values() for entry in groups[key])]
    if quoted and len(quoted) < len(markets):
        notes.add("", f"rates of {len(markets) - len(quoted)} dates without quotes were left out")
    for key in quoted:
        for other in markets:
            if other not in quoted and all(None in (a, b) or a == b for a, b in zip(key, other, strict=True)):
                groups[key] += groups[other]
    return {
        key: [entry for other in groups if _covers(other, key) for entry in groups[other]]
        for key in sorted(quoted or markets, key=str)
    }


def _covers(general: Key, particular: Key) -> bool:
    return all(own is None or own == other for own, other in zip(general, particular, strict=True))


def _base(key: Key, options: ImportOptions, lookup: Lookup) -> Document:
    date = options.copy_from.isoformat() if options.copy_from else None if options.replace else key.date
    if key.index_name is None or key.series is None or date is None:
        return {}
    found = lookup(key.index_name, key.series, date)
    if found is None and options.copy_from:
        raise SheetError("", f"no market is stored as {key.index_name}/{key.series}/{date}", "copy_from")
    return found or {}


def _draft(key: Key, parts: dict[str, list[Entry]], base: Document, options: ImportOptions, notes: Notes) -> Draft:
    draft = Draft({name: value for name, value in zip(_KEY_FIELDS, key, strict=True) if value is not None})
    market = draft.document
    facts = {name: value for name in _FACTS if (value := _fact(name, parts[name], options, notes)) is not None}
    for name, pointer in (("rate", "/discount"), ("pool_size", "/pool/size"), ("convention", ""), ("index_curve", "")):
        if parts[name]:
            draft.origins[pointer or f"/{name}"] = parts[name][0].cell
    market |= {name: facts[name] for name in ("convention", "index_curve") if name in facts}
    if options.source:
        market["source"] = options.source
    _add_discount(draft, parts, facts, options, notes)
    _add_pool(draft, parts["names"], facts, base.get("pool") or {})
    for part in ("index_quotes", "tranche_quotes"):
        _add_quotes(draft, part, parts[part], facts.get("running_bp"))
    # Another day's quotes are never today's.
    lent = ["discount", "pool", "convention", "index_curve"]
    lent += ["index_quotes", "tranche_quotes"] if base.get("date") == key.date else []
    if kept := [name for name in lent if name not in market and base.get(name)]:
        market |= {name: base[name] for name in kept}
        notes.add("", f"kept from the stored market of {base['date']}: {', '.join(kept)}")
    lacking = [name for name in _KEY_FIELDS if name not in market] + ["rate"] * ("discount" not in market)
    if "names" not in (pool := market.get("pool", {})):
        lacking += ["pool_size"] * ("size" not in pool) + ["recovery"] * ("recovery" not in pool)
    draft.missing |= {name: _NEEDS[name] for name in lacking}
    return draft


def _fact(name: str, entries: list[Entry], options: ImportOptions, notes: Notes) -> Any:
    for entry in entries:
        if entry.value != entries[0].value:
            raise SheetError(entry.cell, f"{entries[0].cell.place} gives this market another {name}")
    chosen = getattr(options, name)
    if entries and chosen not in (None, entries[0].value):
        notes.add(entries[0].cell, f"{entries[0].cell.quoted} gave way to the option {name}")
    return chosen if chosen is not None or not entries else entries[0].value


def _add_discount(
    draft: Draft, parts: dict[str, list[Entry]], facts: Document, options: ImportOptions, notes: Notes
) -> None:
    curves = [name for name in CURVES.values() if parts[name]]
    if len(curves) > 1:
        kinds = [kind for kind, name in CURVES.items() if name in curves]
        raise SheetError(parts[curves[1]][0].cell, "the files have more than one kind of curve", "rate_type", kinds)
    if not curves:
        if "rate" in facts:
            draft.document["discount"] = {"rate": facts["rate"]}
        return
    name, today = curves[0], draft.document.get("date")
    if options.rate is not None:
        raise SheetError(parts[name][0].cell, "there is a curve here, so the option rate must be left out", "rate")
    if "rate" in facts:
        notes.add(parts["rate"][0].cell, "the flat rate gave way to the curve")
    points: dict[str, float] = {}
    for entry in sorted(parts[name], key=lambda entry: term_order(entry.value[0])):
        term, value = entry.value
        if name == "discount_factors" and is_tenor(term):
            raise SheetError(entry.cell, f"a discount factor needs its date, and has the tenor {term}")
        if term in points:
            raise SheetError(entry.cell, f"the rate for {term} is given twice")
        if (term, value) != (today, 1):
            points[term] = value
            draft.origins[pointer_to("discount", name, term)] = entry.cell
    draft.origins["/discount"] = parts[name][0].cell
    draft.document["discount"] = {name: points}


def _add_pool(draft: Draft, entries: list[Entry], facts: Document, stored: Document) -> None:
    if not entries:
        given = {part: facts[name] for part, name in (("size", "pool_size"), ("recovery", "recovery")) if name in facts}
        if given and ("names" not in stored or "size" in given):
            draft.document["pool"] = ({} if "names" in stored else stored) | given
        return
    names = [dict(entry.value) for entry in entries]
    for position, (entry, name) in enumerate(zip(entries, names, strict=True)):
        draft.origins[f"/pool/names/{position}"] = entry.cell
        if "recovery" not in name and "recovery" in facts:
            name["recovery"] = facts["recovery"]
        elif "recovery" not in name:
            cause = f"{entry.cell.place}: {entry.cell.quoted} has no recovery. Give it one, or set recovery."
            draft.missing.setdefault("recovery", cause)
    if facts.get("pool_size", len(names)) != len(names):
        cause = f"{len(names)} names are listed, and the pool's size is given as {facts['pool_size']}"
        raise SheetError(entries[-1].cell, cause, "pool_size")
    draft.origins["/pool"] = entries[0].cell
    draft.document["pool"] = {"names": names}


def _add_quotes(draft: Draft, part: str, entries: list[Entry], running_bp: float | None) -> None:
    """In order of maturity and attachment, so that every layout of the same quotes makes the same market."""
    seen: dict[object, Cell] = {}
    quotes: list[Document] = []
    for entry in sorted(entries, key=_position):
        quote = dict(entry.value)
        contract = quote["maturity"], quote.get("attach_pct"), quote.get("detach_pct")
        if contract in seen:
            raise SheetError(entry.cell, f"{seen[contract].place} already quotes this contract")
        seen[contract] = draft.origins[f"/{part}/{len(quotes)}"] = entry.cell
        if "spread_bp" not in quote and "running_bp" not in quote:
            cause = f"{entry.cell.quoted} is an upfront or a price, and has no coupon. Add a Running column"
            if part == "index_quotes":
                raise SheetError(entry.cell, f"{cause} or, if it is a spread, write it in basis points")
            if running_bp is None:
                draft.missing.setdefault("running_bp", f"{entry.cell.place}: {cause}, or set running_bp.")
            else:
                quote["running_bp"] = running_bp
        quotes.append(quote)
    if quotes:
        draft.document[part] = quotes


def _position(entry: Entry) -> tuple[object, ...]:
    return *term_order(entry.value["maturity"]), entry.value.get("attach_pct", 0), entry.value.get("detach_pct", 0)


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
        raise _at_origin(draft, error.pointer.removeprefix("/market"), error.message) from None
    draft.document = market.model_dump(mode="json", exclude_none=True)


def _at_origin(draft: Draft, pointer: str, message: str) -> SheetError:
    place = pointer
    while place and place not in draft.origins:
        place = place.rpartition("/")[0]
    what = pointer.removeprefix(place).removesuffix("/[key]").strip("/").replace("/", " ")
    message = message.rstrip(".")
    return SheetError(draft.origins.get(place, ""), f"{what}: {message}" if what else message)
