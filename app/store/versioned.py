"""The store under markets, parameter sets and books: for each key, a list of versions that only grows.

Nothing is ever removed. A withdrawn key is marked, and each change of that kind is kept with who made it. Every write
goes through `append` or `record_changes`, which change the revision.
"""

import secrets
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar, Generic, Literal, NotRequired, TypedDict, TypeVar

from app.documents import Document
from app.store.connection import PREFIX, REVISION, Database
from app.store.records import digest, pack, timestamp, unpack

Action = Literal["withdrawn", "restored", "made_current"]

_PAGE = 64


class Stamps(TypedDict):
    version: int
    created_at: str
    created_by: str


class ContentStamps(Stamps):
    digest: str


class Change(TypedDict):
    action: Action
    at: str
    by: str
    version: NotRequired[int]


K = TypeVar("K")
R = TypeVar("R", bound=Stamps)
C = TypeVar("C", bound=ContentStamps)


class VersionedStore(ABC, Generic[K, R]):
    """Records of type `R` under keys of type `K`. A key's text is its path in the API."""

    kind: ClassVar[str]
    """Such as `parameter-set`. It names the Redis keys, and its plural is the route."""

    def __init__(self, database: Database) -> None:
        self._database, self._redis = database, database.redis
        self._catalogue = f"{PREFIX}{self.kind}s"
        self.withdrawn_paths = f"{PREFIX}withdrawn-{self.kind}s"
        """The Redis set of the keys that are out of use."""
        self._changes = f"{PREFIX}{self.kind}-changes"

    @abstractmethod
    def key_of(self, record: R) -> K: ...

    @abstractmethod
    def parse_key(self, path: str) -> K: ...

    @abstractmethod
    def get_many(self, keys: Sequence[K]) -> list[R | None]:
        """The version in use of each key, or None where it is missing or withdrawn, in few round trips."""

    @abstractmethod
    def records(self) -> Iterator[R]:
        """Every version of every key, withdrawn or not."""

    @abstractmethod
    def _list(self, pipe: Any, record: R) -> None:
        """Queue the writes that put a new version in the catalogue."""

    def get(self, key: K, version: int | None = None) -> R | None:
        """The version in use or, by its number, any version, even of a withdrawn key."""
        if version is None:
            return self.get_many([key])[0]
        stored = self._redis.lindex(self._versions(key), version - 1)
        return unpack(stored) if stored else None

    def count(self, key: K) -> int:
        """The number of versions, which is also the number of the newest."""
        return int(self._redis.llen(self._versions(key)))

    def exists(self, key: K) -> bool:
        """Whether anything was ever stored under a key."""
        return self.count(key) > 0

    def watched(self, *keys: K) -> list[str]:
        """What a transaction watches before it writes under these keys."""
        return [self._changes, *map(self._versions, keys)]

    def append(self, pipe: Any, record: R) -> None:
        """Queue, in a transaction, the writes that make `record` the next version of its key."""
        pipe.rpush(self._versions(self.key_of(record)), self._packed(record))
        self._list(pipe, record)
        pipe.set(REVISION, secrets.token_hex(8))

    def is_withdrawn(self, key: K) -> bool:
        return bool(self._redis.sismember(self.withdrawn_paths, str(key)))

    def withdraw(self, key: K, *, author: str) -> None:
        """Take a key out of use, unless it is out of use already."""
        self._change(key, lambda: not self.is_withdrawn(key), Change(action="withdrawn", at=timestamp(), by=author))

    def restore(self, key: K, *, author: str) -> None:
        self._change(key, lambda: self.is_withdrawn(key), Change(action="restored", at=timestamp(), by=author))

    def changes(self, key: K) -> list[Change]:
        """From the oldest on."""
        stored = self._redis.hget(self._changes, str(key))
        return unpack(stored)["changes"] if stored else []

    def all_changes(self) -> dict[K, list[Change]]:
        stored = sorted(self._redis.hgetall(self._changes).items())
        return {self.parse_key(path.decode()): unpack(changes)["changes"] for path, changes in stored}

    def record_changes(self, pipe: Any, key: K, changes: Sequence[Change]) -> None:
        """Queue, in a transaction, the writes that make these a key's changes, and put the last into effect."""
        pipe.hset(self._changes, str(key), pack({"changes": changes}))
        (pipe.sadd if changes[-1]["action"] == "withdrawn" else pipe.srem)(self.withdrawn_paths, str(key))
        pipe.set(REVISION, secrets.token_hex(8))

    def _change(self, key: K, is_needed: Callable[[], bool], change: Change) -> None:
        def record(pipe: Any) -> None:
            if is_needed():
                changes = [*self.changes(key), change]
                self._begin_change(pipe, key, change)
                self.record_changes(pipe, key, changes)

        self._database.transact(record, *self.watched(key))

    def _begin_change(self, pipe: Any, key: K, change: Change) -> None:
        """Open the transaction of a change, with whatever else it implies."""
        pipe.multi()

    def _bring_back(self, pipe: Any, key: K, author: str) -> None:
        """Queue the restoring of a withdrawn key that is being written again."""
        self.record_changes(pipe, key, [*self.changes(key), Change(action="restored", at=timestamp(), by=author)])

    def _versions(self, key: K) -> str:
        return f"{PREFIX}{self.kind}:{key}"

    def _packed(self, record: R) -> bytes:
        return pack(record)

    def _members(self, low: bytes = b"-", high: bytes = b"+") -> list[str]:
        return [member.decode() for member in self._redis.zrangebylex(self._catalogue, low, high)]

    def _pages_from_last(self, low: bytes, high: bytes) -> Iterator[list[str]]:
        """The catalogue's members in a range, backwards, for a search that usually ends on the first page."""
        while page := self._redis.zrevrangebylex(self._catalogue, high, low, start=0, num=_PAGE):
            yield [member.decode() for member in page]
            high = b"(" + page[-1]


class ContentStore(VersionedStore[K, C]):
    """For documents that callers write. The newest version is the one in use, and only a change makes a new one."""

    def __init__(self, database: Database) -> None:
        super().__init__(database)
        self._summaries = f"{PREFIX}{self.kind}-summaries"

    @abstractmethod
    def _record(self, key: K, content: Document, stamps: ContentStamps) -> C: ...

    @abstractmethod
    def _summary(self, record: C) -> Document:
        """What a list shows of a record, beside its stamps."""

    def put_many(
        self,
        contents: Sequence[tuple[K, Document]],
        *,
        author: str,
        also: Callable[[Any, list[K]], None] = lambda pipe, changed: None,
    ) -> list[tuple[C, bool]]:
        """Store all of `contents` or none. Returns each one's newest record, and whether this call changed anything.

        A withdrawn key comes back into use. `also` may queue further writes for the keys that changed.
        """
        keys, digests = [key for key, _ in contents], [digest(content) for _, content in contents]

        def append_what_changed(pipe: Any) -> list[tuple[C, bool]]:
            records, marks = self._newest(keys)
            newest, withdrawn = dict(zip(keys, records, strict=True)), dict(zip(keys, marks, strict=True))
            outcomes, now = [], timestamp()
            pipe.multi()
            for (key, content), hashed in zip(contents, digests, strict=True):
                record, changed = newest[key], withdrawn.pop(key, False)
                if changed:
                    self._bring_back(pipe, key, author)
                if record is None or record["digest"] != hashed:
                    version = record["version"] + 1 if record else 1
                    stamps = ContentStamps(version=version, created_at=now, created_by=author, digest=hashed)
                    record = newest[key] = self._record(key, content, stamps)
                    changed = True
                    self.append(pipe, record)
                outcomes.append((record, changed))
            also(pipe, [key for key, (_, changed) in zip(keys, outcomes, strict=True) if changed])
            return outcomes

        return self._database.transact(append_what_changed, *self.watched(*keys)) if keys else []

    def get_many(self, keys: Sequence[K]) -> list[C | None]:
        return [None if withdrawn else record for record, withdrawn in zip(*self._newest(keys), strict=True)]

    def summaries(self, keys: Sequence[K]) -> list[Document]:
        return [unpack(stored) for stored in self._redis.hmget(self._summaries, list(map(str, keys)))] if keys else []

    def records(self) -> Iterator[C]:
        for key in map(self.parse_key, self._members()):
            yield from map(unpack, self._redis.lrange(self._versions(key), 0, -1))

    def _list(self, pipe: Any, record: C) -> None:
        path = str(self.key_of(record))
        stamps = Stamps(version=record["version"], created_at=record["created_at"], created_by=record["created_by"])
        pipe.zadd(self._catalogue, {path: 0})
        pipe.hset(self._summaries, path, pack({**self._summary(record), **stamps}))

    def _newest(self, keys: Sequence[K]) -> tuple[list[C | None], list[bool]]:
        """Each key's newest record, and whether it is withdrawn."""
        if not keys:
            return [], []
        pipe = self._redis.pipeline(transaction=False)
        for key in keys:
            pipe.lindex(self._versions(key), -1)
        *stored, withdrawn = pipe.smismember(self.withdrawn_paths, list(map(str, keys))).execute()
        return [unpack(text) if text else None for text in stored], list(map(bool, withdrawn))

    def _keys(self, members: Sequence[str], withdrawn: bool) -> list[K]:
        """The keys of those members that are withdrawn, or else of those that are not."""
        out_of_use = {path.decode() for path in self._redis.smembers(self.withdrawn_paths)}
        return [self.parse_key(path) for path in members if (path in out_of_use) == withdrawn]
