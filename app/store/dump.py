"""The whole store as JSON lines: a header, one line for each record with its digest, and a closing line.

The closing line counts the records, and has a digest of their digests. In format 1 only markets had a digest. Jobs and
cached answers are left out, since they expire.
"""

import hashlib
import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from app.errors import Conflict, MalformedRequest
from app.store import Store
from app.store.connection import REVISION
from app.store.keys import MarketKey
from app.store.records import digest, encode, timestamp
from app.store.versioned import VersionedStore

HEADER = "tranchery_dump"
DUMP_FORMAT = 2

_KINDS = ("parameter_set", "market", "book", "schedule", "change")


class Restored(NamedTuple):
    added: dict[str, int]
    """The number of records that the store lacked, by kind."""
    format: int


def _versioned(store: Store) -> dict[str, VersionedStore[Any, Any]]:
    # Sets are read before markets, so that a dump of a busy store holds the market version of every set in it.
    return {"parameter_set": store.parameter_sets, "market": store.markets, "book": store.books}


def is_dump(first_bytes: bytes) -> bool:
    return first_bytes.lstrip(b"{ ").startswith(b'"%s"' % HEADER.encode())


def dump_lines(store: Store) -> Iterator[bytes]:
    yield encode({HEADER: DUMP_FORMAT, "created_at": timestamp()})
    counts: Counter[str] = Counter()
    digests = []
    for kind, record in _stored_records(store):
        counts[kind] += 1
        digests.append(digest([kind, record]))
        yield encode({"kind": kind, "record": record, "digest": digests[-1]})
    yield encode({"end": counts, "digest": _overall(digests)})


def _stored_records(store: Store) -> Iterator[tuple[str, Mapping[str, Any]]]:
    # Changes come first, so that the dump holds whatever they refer to.
    for kind, versioned in _versioned(store).items():
        for key, changes in versioned.all_changes().items():
            yield from (("change", {"of": kind, "key": str(key), **change}) for change in changes)
    for kind, versioned in _versioned(store).items():
        yield from ((kind, record) for record in versioned.records())
    yield from (("schedule", record) for record in store.schedules.records())


def _overall(digests: Iterable[str]) -> str:
    return hashlib.sha256("".join(digests).encode()).hexdigest()[:32]


def restore(store: Store, lines: Iterable[bytes]) -> Restored:
    """Add what the store lacks, all of it or nothing."""
    try:
        dump_format, dumped = _records(lines)

        def add_missing(pipe: Any) -> dict[str, int]:
            pipe.multi()
            added = {kind: _add_versions(pipe, part, dumped[kind]) for kind, part in _versioned(store).items()}
            return added | {
                "schedule": _add_schedules(pipe, store, dumped),
                "change": _add_changes(pipe, store, dumped),
            }

        return Restored(store.database.transact(add_missing, REVISION), dump_format)
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise MalformedRequest(f"The dump is damaged or cut short ({type(error).__name__}: {error}).") from None


def _records(lines: Iterable[bytes]) -> tuple[int, dict[str, list[Any]]]:
    header, *entries, closing = (json.loads(line) for line in lines if line.strip())
    if (dump_format := header[HEADER]) not in range(1, DUMP_FORMAT + 1):
        raise Conflict(
            f"This dump has format {dump_format}, and this release reads up to format {DUMP_FORMAT}. Upgrade Tranchery."
        )
    if closing.get("end") != Counter(entry["kind"] for entry in entries):
        raise MalformedRequest("The dump is cut short: its last line does not count its records.")
    has_digests = dump_format > 1 or "digest" in closing
    records: dict[str, list[Any]] = {kind: [] for kind in _KINDS}
    for number, entry in enumerate(entries, start=2):
        kind, record = entry["kind"], entry["record"]
        if has_digests and digest([kind, record]) != entry["digest"]:
            name = kind.replace("_", " ")
            raise MalformedRequest(f"The dump is damaged: the {name} on line {number} does not match its digest.")
        if kind == "market" and digest(record["market"]) != record["digest"]:
            raise MalformedRequest(f"The dump is damaged: {MarketKey.of(record['market'])} does not match its digest.")
        records[kind].append(record)
    if has_digests and _overall(entry["digest"] for entry in entries) != closing["digest"]:
        raise MalformedRequest("The dump is damaged: lines have been moved, repeated or replaced.")
    # Later dates go last, so that the metrics show each series' latest set.
    records["parameter_set"].sort(key=lambda record: (record["date"], record["version"]))
    return dump_format, records


def _add_versions(pipe: Any, versioned: VersionedStore[Any, Any], dumped: list[Any]) -> int:
    """Histories can be extended but never merged, since prices and sets refer to versions by number."""

    def content(record: Any) -> str:
        return digest(record | {"current": None})

    known = {(versioned.key_of(record), record["version"]): content(record) for record in versioned.records()}
    before = len(known)
    for record in dumped:
        key, version = versioned.key_of(record), record["version"]
        if (key, version) not in known:
            if version != 1 and (key, version - 1) not in known:
                raise MalformedRequest(f"The dump is damaged: version {version} of {key} follows no earlier one.")
            known[key, version] = content(record)
            versioned.append(pipe, record)
        elif known[key, version] != content(record):
            raise Conflict(f"The store has another version {version} of {key}. Import into an empty store.")
    return len(known) - before


def _add_schedules(pipe: Any, store: Store, dumped: dict[str, list[Any]]) -> int:
    stored = {record["name"]: record["schedule"] for record in store.schedules.records()}
    added = 0
    for record in dumped["schedule"]:
        if record["name"] not in stored:
            store.schedules.append(pipe, record)
            added += 1
        elif stored[record["name"]] != record["schedule"]:
            raise Conflict(f"The store has another schedule {record['name']}. Delete it, or use an empty store.")
    return added


def _add_changes(pipe: Any, store: Store, dumped: dict[str, list[Any]]) -> int:
    """A key's changes can be extended too. An older dump therefore never brings back what was withdrawn since."""
    by_key: dict[tuple[str, str], list[Any]] = defaultdict(list)
    for record in dumped["change"]:
        by_key[record["of"], record["key"]].append({name: record[name] for name in record if name not in ("of", "key")})
    added, sets, changed_sets = 0, store.parameter_sets, set()
    for (kind, path), changes in by_key.items():
        versioned = _versioned(store)[kind]
        stored = versioned.changes(key := versioned.parse_key(path))
        if stored[: len(changes)] != changes[: len(stored)]:
            raise Conflict(f"The store has another record of the changes to {path}. Import into an empty store.")
        if len(changes) > len(stored):
            versioned.record_changes(pipe, key, changes)
            added += len(changes) - len(stored)
            changed_sets |= {key} if versioned is sets else set()
    # The dump's choice of a version stands, unless the store has been calibrated since.
    newest = {sets.key_of(record): record["version"] for record in dumped["parameter_set"]}
    for record in dumped["parameter_set"]:
        if record["current"] and (key := sets.key_of(record)) in changed_sets and sets.count(key) <= newest[key]:
            sets.point_at(pipe, record)
    return added
