"""Cached answers. They expire, and they keep to a budget of their own, so Redis never has to evict anything."""

import contextlib

import redis

from app.errors import StoreFull
from app.settings import MEGABYTE
from app.store.connection import AWAY, PREFIX, Database
from app.store.records import FORMAT

_LEDGER = PREFIX + "cache-ledger"
_BYTES = PREFIX + "cache-bytes"
_OVERHEAD_BYTES = 300

# The ledger lists "<bytes> <key>" from the oldest entry on. Entries that have expired count until they leave it.
# Nothing here goes to Redis's log, so no answer waits for the disk, and a restart may forget the cache.
_TRIM = """
redis.set_repl(redis.REPL_NONE)
local function trim(budget)
  while tonumber(redis.call('GET', KEYS[2]) or 0) > budget do
    local entry = redis.call('LPOP', KEYS[1])
    if not entry then redis.call('DEL', KEYS[2]) return end
    local size, key = string.match(entry, '(%d+) (.+)')
    redis.call('DEL', key)
    redis.call('DECRBY', KEYS[2], size)
  end
end
"""
_PUT = """
if redis.call('SET', KEYS[3], ARGV[1], 'EX', ARGV[2], 'NX') then
  redis.call('RPUSH', KEYS[1], ARGV[3] .. ' ' .. KEYS[3])
  redis.call('INCRBY', KEYS[2], ARGV[3])
  trim(tonumber(ARGV[4]))
end
"""


def cache_key(identity: str) -> str:
    return f"{PREFIX}cache:{FORMAT}:{identity}"


class Cache:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._put = database.redis.register_script(_TRIM + _PUT)
        self._clear = database.redis.register_script(_TRIM + "trim(0)")
        database.reclaimers.append(self.clear)

    def get(self, identity: str) -> bytes | None:
        answer: bytes | None = self._database.redis.get(cache_key(identity))
        return answer

    def put(self, identity: str, answer: bytes) -> None:
        """Keep an answer if Redis can take it. The answer is good either way."""
        settings = self._database.settings
        arguments = [answer, settings.cache_seconds, len(answer) + _OVERHEAD_BYTES, settings.cache_mb * MEGABYTE]
        with contextlib.suppress(StoreFull, redis.ResponseError, *AWAY):
            self._put([_LEDGER, _BYTES, cache_key(identity)], arguments)

    def clear(self) -> None:
        self._clear([_LEDGER, _BYTES])
