"""Where the workers on one job exchange the chunks of a simulation. `workers.fan_out` explains the scheme."""

from typing import Any

from app.settings import MEGABYTE
from app.store.connection import PREFIX, Database

_BUDGET_BYTES = 64 * MEGABYTE
_EXPIRY_SECONDS = 600

# The board is one hash. Every call but `open` returns -1 once it is gone.
_SCRIPT = """
local board, action, call = KEYS[1], ARGV[1], ARGV[2]
if action == 'open' then
  redis.call('HSET', board, 'call', call, 'front', 0, 'back', ARGV[4], 'fingerprint:' .. call, ARGV[3])
  return redis.call('EXPIRE', board, ARGV[5])
end
if redis.call('EXISTS', board) == 0 then return -1 end
if action == 'fingerprint' then return redis.call('HGET', board, 'fingerprint:' .. call) end
if action == 'get' then return redis.call('HGET', board, call .. ':' .. ARGV[3]) end
if action == 'take_front' then
  redis.call('HSET', board, 'front', math.max(tonumber(ARGV[3]), tonumber(redis.call('HGET', board, 'front'))))
  return redis.call('HGET', board, call .. ':' .. ARGV[3])
end
if action == 'take_back' then
  local state = redis.call('HMGET', board, 'call', 'front', 'back')
  if state[1] ~= call or state[3] - 1 <= tonumber(state[2]) then return nil end
  return redis.call('HINCRBY', board, 'back', -1)
end
if redis.call('HINCRBY', board, 'bytes', #ARGV[4]) > tonumber(ARGV[5]) then
  redis.call('DEL', board)
  return -1
end
redis.call('HSET', board, call .. ':' .. ARGV[3], ARGV[4])
return redis.call('EXPIRE', board, ARGV[6])
"""


class BoardClosed(Exception):
    """The job's owner has finished, or the chunks have outgrown their budget."""


class ChunkBoard:
    """The chunks of one attempt at one job. `call` numbers the job's simulations."""

    def __init__(self, database: Database, job_id: str, attempt: int) -> None:
        self._redis = database.redis
        self._key = f"{PREFIX}chunks:{job_id}:{attempt}"
        self._script = database.redis.register_script(_SCRIPT)

    def _run(self, *arguments: Any) -> Any:
        reply = self._script([self._key], arguments)
        if reply == -1:
            raise BoardClosed
        return reply

    def open(self, call: int, fingerprint: bytes, count: int) -> None:
        self._run("open", call, fingerprint, count, _EXPIRY_SECONDS)

    def fingerprint(self, call: int) -> bytes | None:
        """None until the owner has opened this call."""
        found: bytes | None = self._run("fingerprint", call)
        return found

    def take_front(self, call: int, chunk: int) -> bytes | None:
        """Note that the owner has reached a chunk. Returns it if an assistant has done it."""
        found: bytes | None = self._run("take_front", call, chunk)
        return found

    def take_back(self, call: int) -> int | None:
        """The last chunk that nobody has taken, if there is one."""
        chunk: int | None = self._run("take_back", call)
        return chunk

    def get(self, call: int, chunk: int) -> bytes | None:
        found: bytes | None = self._run("get", call, chunk)
        return found

    def put(self, call: int, chunk: int, result: bytes) -> None:
        self._run("put", call, chunk, result, _BUDGET_BYTES, _EXPIRY_SECONDS)

    def close(self) -> None:
        self._redis.delete(self._key)
