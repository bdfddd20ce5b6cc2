"""Parameter sets in Redis: under each market key and name, a list of versions, of which one is current."""

import secrets
from collections.abc import Sequence
from typing import Any, NamedTuple

from app.store.connection import PREFIX, REVISION, Database
from app.store.keys import KeyFilter, MarketKey
from app.store.records import Document, pack, timestamp, unpack

_CATALOGUE = PREFIX + "parameter-sets"
_CURRENT = PREFIX + "current-parameter-sets"
_NEWEST = PREFIX + "newest-parameter-sets"


class SetVersion(NamedTuple):
    """An entry of the catalogue: enough to filter and sort by without reading the set."""

    market: MarketKey
    name: str
    version: int
    type: str
    current: bool


def versions_key(market: MarketKey, name: str) -> str:
    """The Redis key that a transaction watches before it calls `ParameterSetStore.next_record`."""
    return f"{PREFIX}parameter-set:{market}/{name}"


class ParameterSetStore:
    """A record is a parameter set as the API shows it. Whether it is `current` is kept beside it."""

    def __init__(self, database: Database) -> None:
        self._redis = database.redis

    def next_record(self, pipe: Any, fitted: Document, *, current: bool) -> Document:
        """Give a fitted set the next version of its name."""
        version = pipe.llen(versions_key(MarketKey.of(fitted), fitted["name"])) + 1
        return {**fitted, "version": version, "created_at": timestamp(), "current": current}

    def append(self, pipe: Any, record: Document) -> None:
        """Queue, in a transaction, the writes that store `record`."""
        market, name = MarketKey.of(record), record["name"]
        pipe.rpush(versions_key(market, name), pack({key: record[key] for key in record if key != "current"}))
        pipe.zadd(_CATALOGUE, {f"{market}/{name}/{record['version']}/{record['type']}": 0})
        pipe.set(REVISION, secrets.token_hex(8))
        if record["current"]:
            pipe.hset(_CURRENT, f"{market}/{name}", record["version"])
            fit = {key: value for key, value in record["fit"].items() if isinstance(value, float)}
            summary = {**market.document(), "name": name, "created_at": record["created_at"], "fit": fit}
            pipe.hset(_NEWEST, f"{market.index_name}/{market.series}/{name}", pack(summary))

    def get(self, market: MarketKey, name: str, version: int | None = None) -> Document | None:
        """One version of a set; the current one by default."""
        current = int(self._redis.hget(_CURRENT, f"{market}/{name}") or 0)
        version = version or current
        stored = self._redis.lindex(versions_key(market, name), version - 1) if version else None
        return {**unpack(stored), "current": version == current} if stored else None

    def find(self, selection: KeyFilter) -> list[SetVersion]:
        """Every version of the selected markets' sets, by index, series, date, name and version."""
        members = [member.rsplit("/", 2) for member in selection.members(self._redis, _CATALOGUE)]
        currents = self._redis.hmget(_CURRENT, [path for path, _, _ in members]) if members else []
        return sorted(
            SetVersion(MarketKey.parse(path), path.rsplit("/", 1)[1], int(version), model, current == version.encode())
            for (path, version, model), current in zip(members, currents, strict=True)
        )

    def read(self, entries: Sequence[SetVersion]) -> list[Document]:
        pipe = self._redis.pipeline(transaction=False)
        for entry in entries:
            pipe.lindex(versions_key(entry.market, entry.name), entry.version - 1)
        stored = pipe.execute()
        return [{**unpack(text), "current": entry.current} for entry, text in zip(entries, stored, strict=True)]

    def newest(self) -> list[Document]:
        """For each index, series and name, a summary of the set that last became current."""
        return [unpack(stored) for stored in self._redis.hvals(_NEWEST)]
