"""Markets in Redis: under each key, a list of versions that only grows."""

import secrets
from collections.abc import Iterator, Sequence
from typing import Any

from app.store.connection import PREFIX, REVISION, Database
from app.store.keys import KeyFilter, MarketKey
from app.store.records import Document, digest, pack, timestamp, unpack

_CATALOGUE = PREFIX + "markets"
_SUMMARIES = PREFIX + "market-summaries"


def _versions(key: MarketKey) -> str:
    return f"{PREFIX}market:{key}"


class MarketStore:
    """A record is `{version, created_at, created_by, digest, market}`."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._redis = database.redis

    def put(self, market: Document, *, author: str) -> tuple[Document, bool]:
        """Store a market under its own key. Returns the latest record, and whether this call made it."""
        key, content = MarketKey.of(market), digest(market)

        def append_if_changed(pipe: Any) -> tuple[Document, bool]:
            stored = pipe.lindex(_versions(key), -1)
            latest = unpack(stored) if stored else None
            if latest and latest["digest"] == content:
                return latest, False
            version = latest["version"] + 1 if latest else 1
            stamps = {"version": version, "created_at": timestamp(), "created_by": author, "digest": content}
            record = {**stamps, "market": market}
            pipe.multi()
            self.append(pipe, record)
            return record, True

        return self._database.transact(append_if_changed, _versions(key))

    def append(self, pipe: Any, record: Document) -> None:
        """Queue, in a transaction, the writes that make `record` the next version of its market."""
        market = record["market"]
        key = MarketKey.of(market)
        summary = key.document() | {name: record[name] for name in ("version", "created_at", "created_by")}
        if market.get("source"):
            summary["source"] = market["source"]
        pipe.rpush(_versions(key), pack(record))
        pipe.zadd(_CATALOGUE, {str(key): 0})
        pipe.hset(_SUMMARIES, str(key), pack(summary))
        pipe.set(REVISION, secrets.token_hex(8))

    def get(self, key: MarketKey, version: int | None = None) -> Document | None:
        stored = self._redis.lindex(_versions(key), -1 if version is None else version - 1)
        return unpack(stored) if stored else None

    def latest_key(self, index: str, series: int) -> MarketKey | None:
        prefix = f"[{index}/{series}/".encode()
        found = self._redis.zrevrangebylex(_CATALOGUE, prefix + b"\xff", prefix, start=0, num=1)
        return MarketKey.parse(found[0].decode()) if found else None

    def find(self, selection: KeyFilter) -> list[MarketKey]:
        """The selected keys, by index, series and date."""
        return sorted(map(MarketKey.parse, selection.members(self._redis, _CATALOGUE)))

    def summaries(self, keys: Sequence[MarketKey]) -> list[Document]:
        return [unpack(stored) for stored in self._redis.hmget(_SUMMARIES, list(map(str, keys)))] if keys else []

    def records(self) -> Iterator[Document]:
        """Every version of every market."""
        for key in self.find(KeyFilter()):
            yield from map(unpack, self._redis.lrange(_versions(key), 0, -1))
