"""Parameter sets, under a market's key and a name. Of a name's versions, one is current.

Whoever asked last decides which. A calibration takes a turn when it is asked for, and an operator when they withdraw,
restore or choose a set. A fit whose turn is earlier than the one that last decided does not become current.

The sets of a withdrawn market are out of use for as long as it is.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, NotRequired, cast

from app.documents import Document
from app.store.connection import PREFIX, Database
from app.store.jobs import TURN
from app.store.keys import KeyFilter, MarketKey, SetKey
from app.store.markets import MarketStore
from app.store.records import pack, timestamp, unpack
from app.store.versioned import Change, Stamps, VersionedStore

_CURRENT = PREFIX + "current-parameter-sets"
_DECIDING_TURNS = PREFIX + "parameter-set-turns"
_NEWEST = PREFIX + "newest-parameter-sets"
_READ_AT_ONCE = 100


class SetRecord(Stamps):
    """A parameter set as the API shows it. `current` is kept beside the record, since it changes."""

    index: str
    series: int
    date: str
    name: str
    type: str
    current: bool
    superseded: NotRequired[bool]
    market_version: int
    market_digest: str
    job_id: str
    software_version: str
    joint_with: NotRequired[list[str]]
    parameters: Document
    fit: Document
    recipe: NotRequired[Document]


class SetVersion(NamedTuple):
    """An entry of the catalogue: enough to filter and sort by without reading the set."""

    market: MarketKey
    name: str
    version: int
    type: str
    current: bool

    @property
    def key(self) -> SetKey:
        return SetKey(self.market, self.name)


class ParameterSetStore(VersionedStore[SetKey, SetRecord]):
    kind = "parameter-set"

    def __init__(self, database: Database, markets: MarketStore) -> None:
        super().__init__(database)
        self._markets = markets

    def key_of(self, record: SetRecord) -> SetKey:
        return SetKey(MarketKey.of(record), record["name"])

    def parse_key(self, path: str) -> SetKey:
        return SetKey.parse(path)

    def add(self, pipe: Any, fits: Sequence[Document], *, accepted: bool, turn: int) -> list[SetRecord]:
        """Store the sets of one calibration as next versions, current all together or not at all.

        `pipe` watches their keys, and this call opens its transaction. A set that becomes current is back in use.
        """
        records = [cast(SetRecord, dict(fit)) for fit in fits]
        keys = [self.key_of(record) for record in records]
        is_late = any(int(decided or 0) > turn for decided in self._redis.hmget(_DECIDING_TURNS, list(map(str, keys))))
        pipe.multi()
        for key, record in zip(keys, records, strict=True):
            record.update(
                {"version": self.count(key) + 1, "created_at": timestamp(), "current": accepted and not is_late}
            )
            if record["current"]:
                pipe.hset(_DECIDING_TURNS, str(key), turn)
                if self.is_withdrawn(key):
                    self._bring_back(pipe, key, record["created_by"])
            elif accepted:
                record["superseded"] = True
            self.append(pipe, record)
        return records

    def make_current(self, key: SetKey, version: int, *, author: str) -> None:
        """Choose a version that exists. A withdrawn set comes back into use."""
        self._change(key, lambda: True, Change(action="made_current", at=timestamp(), by=author, version=version))

    def point_at(self, pipe: Any, record: SetRecord) -> None:
        """Queue, in a transaction that also changes the revision, the writes that make a version current."""
        key = self.key_of(record)
        pipe.hset(_CURRENT, str(key), record["version"])
        pipe.hset(_NEWEST, f"{record['index']}/{record['series']}/{key.name}", pack(_fit_summary(record)))

    def get(self, key: SetKey, version: int | None = None) -> SetRecord | None:
        record = super().get(key, version)
        if record and version is not None:
            record["current"] = self.current_versions([key]) == [version]
        return record

    def get_many(self, keys: Sequence[SetKey]) -> list[SetRecord | None]:
        versions = self.current_versions(keys)
        entries = [SetVersion(*key, version, "", True) for key, version in zip(keys, versions, strict=True) if version]
        records = iter(self.read(entries))
        return [next(records) if version else None for version in versions]

    def current_versions(self, keys: Sequence[SetKey]) -> list[int | None]:
        return [None if withdrawn else version for version, withdrawn in self._standings(keys)]

    def find(self, selection: KeyFilter, *, withdrawn: bool = False) -> list[SetVersion]:
        """Every version of the selected markets' sets, by index, series, date, name and version."""
        return sorted(
            entry._replace(current=False) if withdrawn else entry
            for entry, is_withdrawn in self._entries(self._members(*selection.bounds()))
            if is_withdrawn == withdrawn and selection.selects(entry.market)
        )

    def latest_current(self, selection: KeyFilter, name: str) -> SetRecord | None:
        """Within one series, the current set of this name on the last selected date that has one."""
        for page in self._pages_from_last(*selection.bounds()):
            for entry, is_withdrawn in self._entries(page):
                if entry.name == name and entry.current and not is_withdrawn:
                    return self.read([entry])[0]
        return None

    def made_by(self, key: SetKey, job_id: str) -> SetRecord | None:
        """The version that a job stored, even if it has been withdrawn since."""
        records = (self.get(key, version) for version in range(self.count(key), 0, -1))
        return next((record for record in records if record and record["job_id"] == job_id), None)

    def read(self, entries: Sequence[SetVersion]) -> list[SetRecord]:
        pipe = self._redis.pipeline(transaction=False)
        for entry in entries:
            pipe.lindex(self._versions(entry.key), entry.version - 1)
        stored = pipe.execute()
        return [unpack(text) | {"current": entry.current} for entry, text in zip(entries, stored, strict=True)]

    def records(self) -> Iterator[SetRecord]:
        """Here `current` also marks the version to which a withdrawn set would return."""
        entries = sorted(entry for entry, _ in self._entries(self._members()))
        for start in range(0, len(entries), _READ_AT_ONCE):
            yield from self.read(entries[start : start + _READ_AT_ONCE])

    def newest(self) -> Iterator[Document]:
        """For each index, series and name, the fit of the set that last became current and is still in use."""
        summaries = [unpack(stored) for stored in self._redis.hvals(_NEWEST)]
        keys = [SetKey(MarketKey.of(summary), summary["name"]) for summary in summaries]
        for summary, key, version in zip(summaries, keys, self.current_versions(keys), strict=True):
            if version:
                yield summary
            elif other := self.latest_current(KeyFilter(index=summary["index"], series=summary["series"]), key.name):
                yield _fit_summary(other)

    def _list(self, pipe: Any, record: SetRecord) -> None:
        pipe.zadd(self._catalogue, {f"{self.key_of(record)}/{record['version']}/{record['type']}": 0})
        if record["current"]:
            self.point_at(pipe, record)

    def _packed(self, record: SetRecord) -> bytes:
        return pack({name: value for name, value in record.items() if name != "current"})

    def _begin_change(self, pipe: Any, key: SetKey, change: Change) -> None:
        turn = self._redis.incr(TURN)
        pipe.multi()
        pipe.hset(_DECIDING_TURNS, str(key), turn)
        if "version" in change and (chosen := self.get(key, change["version"])):
            self.point_at(pipe, chosen)

    def _standings(self, keys: Sequence[SetKey]) -> list[tuple[int | None, bool]]:
        """For each key, the version that was last current, and whether it or its market is withdrawn."""
        if not keys:
            return []
        paths, pipe = list(map(str, keys)), self._redis.pipeline(transaction=False)
        pipe.hmget(_CURRENT, paths).smismember(self.withdrawn_paths, paths)
        pipe.smismember(self._markets.withdrawn_paths, [str(key.market) for key in keys])
        return [(version and int(version), any(withdrawn)) for version, *withdrawn in zip(*pipe.execute(), strict=True)]

    def _entries(self, members: Sequence[str]) -> Iterator[tuple[SetVersion, bool]]:
        """Each member of the catalogue, and whether it is withdrawn."""
        parts = [member.rsplit("/", 2) for member in members]
        keys = [SetKey.parse(path) for path, _, _ in parts]
        for key, (_, version, model), (current, withdrawn) in zip(keys, parts, self._standings(keys), strict=True):
            yield SetVersion(*key, int(version), model, current == int(version)), withdrawn


def _fit_summary(record: SetRecord) -> Document:
    fit = {name: value for name, value in record["fit"].items() if isinstance(value, float)}
    return {**MarketKey.of(record).document(), "name": record["name"], "created_at": record["created_at"], "fit": fit}
