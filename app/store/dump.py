"""The whole store as JSON lines: a header, one line for each record, and a closing line that counts them.

Jobs and cached answers are left out, since they expire.
"""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from app.errors import Conflict, MalformedRequest
from app.store import Store
from app.store.connection import REVISION
from app.store.keys import KeyFilter, MarketKey
from app.store.records import FORMAT, Document, digest, encode, require_known_format, timestamp

HEADER = "tranchery_dump"


@dataclass(frozen=True)
class Section:
    """One kind of record in a dump."""

    read: Callable[[Store], Iterable[Document]]
    missing: Callable[[Store, list[Document]], list[Document]]
    """Those of a dump's records that the store lacks. Raises `Conflict` where the two disagree."""
    write: Callable[[Store, Any, Document], None]
    """Queues a record's writes in a transaction."""


def _unseen_versions(
    stored: Iterable[Document], dumped: list[Document], label: Callable[[Document], str]
) -> list[Document]:
    """Histories can be extended but never merged, since prices and sets refer to versions by number."""
    known = {(label(record), record["version"]): digest(record | {"current": None}) for record in stored}
    missing = []
    for record in dumped:
        name, version, content = label(record), record["version"], digest(record | {"current": None})
        if (name, version) not in known:
            if version != 1 and (name, version - 1) not in known:
                raise MalformedRequest(f"The dump is damaged: version {version} of {name} follows no earlier one.")
            known[name, version] = content
            missing.append(record)
        elif known[name, version] != content:
            raise Conflict(f"The store has another version {version} of {name}. Import into an empty store.")
    return missing


def _parameter_sets(store: Store) -> Iterator[Document]:
    entries = store.parameter_sets.find(KeyFilter())
    for start in range(0, len(entries), 100):
        yield from store.parameter_sets.read(entries[start : start + 100])


def _missing_sets(store: Store, dumped: list[Document]) -> list[Document]:
    missing = _unseen_versions(
        _parameter_sets(store), dumped, lambda record: f"{MarketKey.of(record)}/{record['name']}"
    )
    # Later dates go last, so that the metrics show each series' latest set.
    return sorted(missing, key=lambda record: (record["date"], record["version"]))


def _missing_markets(store: Store, dumped: list[Document]) -> list[Document]:
    for record in dumped:
        if digest(record["market"]) != record["digest"]:
            raise MalformedRequest(f"The dump is damaged: {MarketKey.of(record['market'])} does not match its digest.")
    return _unseen_versions(store.markets.records(), dumped, lambda record: str(MarketKey.of(record["market"])))


# Sets are read before markets, so that a dump of a busy store holds the market version of every set in it.
SECTIONS: dict[str, Section] = {
    "parameter_set": Section(_parameter_sets, _missing_sets, lambda store, *write: store.parameter_sets.append(*write)),
    "market": Section(
        lambda store: store.markets.records(), _missing_markets, lambda store, *write: store.markets.append(*write)
    ),
    "schedule": Section(
        lambda store: store.schedules.records(),
        lambda store, dumped: store.schedules.missing(dumped),
        lambda store, *write: store.schedules.append(*write),
    ),
}


def is_dump(first_bytes: bytes) -> bool:
    return first_bytes.lstrip(b"{ ").startswith(b'"%s"' % HEADER.encode())


def dump_lines(store: Store) -> Iterator[bytes]:
    yield encode({HEADER: FORMAT, "created_at": timestamp()})
    counts: Counter[str] = Counter()
    for kind, section in SECTIONS.items():
        for record in section.read(store):
            counts[kind] += 1
            yield encode({"kind": kind, "record": record})
    yield encode({"end": counts})


def restore(store: Store, lines: Iterable[bytes]) -> dict[str, int]:
    """Add what the store lacks, all of it or nothing. Returns the number of records added, by kind."""
    try:
        dumped = _records(lines)

        def add_missing(pipe: Any) -> dict[str, int]:
            missing = {kind: section.missing(store, dumped[kind]) for kind, section in SECTIONS.items()}
            pipe.multi()
            for kind, records in missing.items():
                for record in records:
                    SECTIONS[kind].write(store, pipe, record)
            return {kind: len(records) for kind, records in missing.items()}

        return store.database.transact(add_missing, REVISION)
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise MalformedRequest(f"The dump is damaged or cut short ({type(error).__name__}: {error}).") from None


def _records(lines: Iterable[bytes]) -> dict[str, list[Document]]:
    header, *entries, closing = (json.loads(line) for line in lines if line.strip())
    require_known_format(header[HEADER])
    if closing.get("end") != Counter(entry["kind"] for entry in entries):
        raise MalformedRequest("The dump is cut short: its last line does not count its records.")
    records: dict[str, list[Document]] = {kind: [] for kind in SECTIONS}
    for entry in entries:
        records[entry["kind"]].append(entry["record"])
    return records
