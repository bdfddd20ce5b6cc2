"""Cached answers. They expire, and they keep to a budget of their own, so Redis never has to evict anything."""

import contextlib

import redis

from app.errors import StoreFull
from app.settings import MEGABYTE
from app.store.connection import AWAY, PREFIX, Database
from app.store.jobs import job_key
from app.store.records import FORMAT

_LEDGER = PREFIX + "cache-ledger"
_BYTES = PREFIX + "cache-bytes"
_OVERHEAD_BYTES = 300
_LARGEST_COPY_BYTES = MEGABYTE // 4
_DROP_AT_ONCE = 200
_FRESH_ENDING, _CACHED_ENDING = b"false}", b"true}"

# The ledger lists "<bytes> <key>" from the oldest entry on. Entries that have expired count until they leave it.
# Nothing here goes to Redis's log, so no answer waits for the disk, and a restart may forget the cache.
# Both scripts return the bytes in use.
_PUT = """
redis.set_repl(redis.REPL_NONE)
if redis.call('SET', KEYS[3], ARGV[1], 'EX', ARGV[2], 'GET') then return 0 end
redis.call('RPUSH', KEYS[1], ARGV[3] .. ' ' .. KEYS[3])
return redis.call('INCRBY', KEYS[2], ARGV[3])
"""
# Drops the declared keys for as long as they head the ledger and the budget is exceeded.
_DROP = """
redis.set_repl(redis.REPL_NONE)
local used = tonumber(redis.call('GET', KEYS[2]) or 0)
for place = 3, #KEYS do
  local size, key = string.match(redis.call('LINDEX', KEYS[1], 0) or '', '(%d+) (.+)')
  if used > tonumber(ARGV[1]) and key == KEYS[place] then
    redis.call('DEL', key)
    redis.call('LPOP', KEYS[1])
    used = redis.call('DECRBY', KEYS[2], size)
  end
end
if redis.call('EXISTS', KEYS[1]) == 1 then return used end
redis.call('DEL', KEYS[2])
return 0
"""


def cache_key(identity: str) -> str:
    return f"{PREFIX}cache:{FORMAT}:{identity}"


def _holder_key(identity: str) -> str:
    """Names the job whose result is this answer."""
    return f"{PREFIX}cache-holder:{FORMAT}:{identity}"


class Cache:
    """An answer is a JSON object whose last member is `cached`."""

    def __init__(self, database: Database) -> None:
        self._database, self._redis = database, database.redis
        self._put = database.redis.register_script(_PUT)
        self._drop = database.redis.register_script(_DROP)
        database.reclaimers.append(self.clear)

    def get(self, identity: str) -> bytes | None:
        answer: bytes | None
        answer, holder = self._redis.mget(cache_key(identity), _holder_key(identity))
        if answer is None and holder and (result := self._redis.hget(job_key(holder.decode()), "result")):
            return b"".join([memoryview(result)[: -len(_FRESH_ENDING)], _CACHED_ENDING])
        return answer

    def put(self, identity: str, answer: bytes, *, job_id: str | None = None) -> None:
        """Keep an answer if Redis can take it. Of a large one that is a job's result, keep only the job's id."""
        settings, key = self._database.settings, cache_key(identity)
        if job_id is not None and len(answer) > _LARGEST_COPY_BYTES:
            key, answer = _holder_key(identity), job_id.encode()
        size, budget = len(answer) + _OVERHEAD_BYTES, settings.cache_mb * MEGABYTE
        with contextlib.suppress(StoreFull, redis.ResponseError, *AWAY):
            if size <= budget and self._put([_LEDGER, _BYTES, key], [answer, settings.cache_seconds, size]) > budget:
                self._trim(budget, batch=4)

    def clear(self) -> None:
        self._trim(0, batch=_DROP_AT_ONCE)

    def _trim(self, budget: int, batch: int) -> None:
        while True:
            oldest = [entry.partition(b" ")[2] for entry in self._redis.lrange(_LEDGER, 0, batch - 1)]
            if self._drop([_LEDGER, _BYTES, *oldest], [budget]) <= budget:
                return
            batch = min(2 * batch, _DROP_AT_ONCE)
