"""Sorting the entries of all files into markets, in time that grows no faster than their number."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from pricing_core.market.indices import index_key
from pricing_core.sheets.cells import Cell, Notes, SheetError, listed
from pricing_core.sheets.entries import Entry, Key
from pricing_core.sheets.options import ImportOptions
from pricing_core.sheets.rates import CURVES

MAX_MARKETS = 4_000
KEY_FIELDS = ("index", "series", "date")

_MAX_ENTRIES = 600_000


def by_market(entries: Sequence[Entry], options: ImportOptions, notes: Notes) -> dict[Key, list[Entry]]:
    """Entries that leave part of the key open belong to every market that agrees with the rest of it.

    A catalogued index is one index under all its spellings. Its markets keep the caller's, or else the files' first.
    """
    spelt = {index_key(name): name for entry in reversed(entries) if (name := entry.key.index_name)}
    spelt |= {index_key(options.index): options.index} if options.index else {}
    respelt = {
        key: key._replace(index_name=spelt[index_key(key.index_name)])
        for key in {e.key for e in entries}
        if key.index_name
    }
    keyed = _selected([(respelt.get(entry.key, entry.key), entry) for entry in entries], options, notes)
    groups: dict[Key, list[Entry]] = defaultdict(list)
    for key, entry in keyed:
        if entry.part != "key":
            groups[key].append(entry)
    if not groups:
        hint = "Head the numbers Spread, Upfront, Price, Zero rate or OIS rate"
        raise SheetError("", f"the files hold no quotes, constituents or rates. {hint}")
    general = {wider for key in groups for wider in _covering(key) if wider != key}
    markets = [key for key in groups if key not in general]
    # A history of rates beside one day's quotes is there to serve that day.
    quoted = {key for key in markets if any(entry.part not in CURVES.values() for entry in groups[key])}
    if quoted and (unquoted := [key for key in markets if key not in quoted]):
        notes.add("", f"rates of {len(unquoted)} dates without quotes were left out")
    if len(quoted or markets) > MAX_MARKETS:
        raise SheetError("", f"one import can hold at most {MAX_MARKETS:,} markets")
    parts = {key: [groups[wider] for wider in _covering(key) if wider in groups] for key in quoted or markets}
    if sum(len(part) for own in parts.values() for part in own) > _MAX_ENTRIES:
        cause = f"the markets of one import can hold at most {_MAX_ENTRIES:,} quotes, names and rates together"
        raise SheetError("", f"{cause}. Import fewer dates at a time")
    order = sorted(parts, key=lambda key: (key.index_name or "", key.series or 0, key.date or ""))
    return {key: list(itertools.chain.from_iterable(parts[key])) for key in order}


def _covering(key: Key) -> Iterator[Key]:
    """A key, and those that leave part of it open."""
    return map(Key._make, itertools.product(*((None,) if part is None else (None, part) for part in key)))


def _selected(keyed: list[tuple[Key, Entry]], options: ImportOptions, notes: Notes) -> list[tuple[Key, Entry]]:
    """The entries that the options ask for, with each part of their keys filled in where it has only one value."""
    chosen = (options.index, options.series, options.date and options.date.isoformat())
    fills: list[Any] = []
    for position, (name, wanted) in enumerate(zip(KEY_FIELDS, chosen, strict=True)):
        found: dict[object, Cell] = {key[position]: entry.cell for key, entry in keyed if key[position] is not None}
        if wanted is not None and found and wanted not in found:
            if name != "index" or len(found) > 1:
                cause = f"the file's {name} is {listed(list(found), 5)}, not {wanted}"
                raise SheetError(next(iter(found.values())), cause, name)
            notes.add("", f"the file's index {next(iter(found))} is stored as {wanted}")
            keyed = [(key._replace(index_name=None), entry) for key, entry in keyed]
        elif wanted is not None:
            keyed = [(key, entry) for key, entry in keyed if key[position] in (None, wanted)]
        fills.append(wanted if wanted is not None else next(iter(found)) if len(found) == 1 else None)
    filled = {
        key: Key._make(fill if own is None else own for own, fill in zip(key, fills, strict=True))
        for key in {key for key, _ in keyed}
    }
    return [(filled[key], entry) for key, entry in keyed]
