-- Every change to a job record, each atomic. ARGV is the function's name, then its arguments.
--
-- A job is a hash. Its id is in `all` until it is forgotten, and in exactly one of:
--   queued[lane]  scored by when its message was last sent
--   leases        scored by when its lease lapses
--   ended         scored by when it ended
-- Times come from Redis, so the clocks of the other machines don't matter.
--
-- A full Redis refuses a script only if its first write could use more memory. The functions that move an accepted
-- job along therefore begin with a removal.

local all, leases, ended, in_flight, last_sweep, turn = unpack(KEYS, 1, 6)
local queued = {short = KEYS[7], long = KEYS[8]}
-- The keys from here on are the call's own. For most functions that is the hash of one job.
local OWN = 9
local job = KEYS[OWN]
local clock = redis.call('TIME')
local now = clock[1] + clock[2] / 1e6

local function held(attempt)
  local state = redis.call('HMGET', job, 'status', 'attempts')
  return state[1] == 'running' and state[2] == attempt
end

local function close(id, status, field, outcome)
  local state = redis.call('HMGET', job, 'lane', 'identity')
  redis.call('ZREM', leases, id)
  redis.call('ZREM', queued[state[1]], id)
  redis.call('HDEL', in_flight, state[2])
  redis.call('HDEL', job, 'task')
  redis.call('HSET', job, 'status', status, 'ended_at', now, field, outcome)
  if status == 'succeeded' then redis.call('HSET', job, 'progress', 1) end
  redis.call('ZADD', ended, now, id)
end

local calls = {}

-- Returns the id of the job that will do the work, and whether it is new, taken or a twin. Nil if the lane is full.
function calls.create(id, identity, lane, depth, ...)
  if redis.call('EXISTS', job) == 1 then return {id, 'taken'} end
  local twin = redis.call('HGET', in_flight, identity)
  if twin then return {twin, 'twin'} end
  if redis.call('ZCARD', queued[lane]) >= tonumber(depth) then return nil end
  redis.call('HSET', job, 'id', id, 'identity', identity, 'lane', lane, 'status', 'queued', 'progress', 0,
    'attempts', 0, 'created_at', now, 'turn', redis.call('INCR', turn), ...)
  redis.call('HSET', in_flight, identity, id)
  redis.call('ZADD', all, now, id)
  redis.call('ZADD', queued[lane], now, id)
  return {id, 'new'}
end

-- The same work has been asked for again, perhaps by another caller.
function calls.join(author, mark)
  local creator = redis.call('HGET', job, 'created_by')
  if not creator then return end
  redis.call('HDEL', job, 'turn')
  redis.call('HSET', job, 'turn', redis.call('INCR', turn))
  if author ~= creator then redis.call('HSET', job, mark, 1, 'shared', 1) end
end

-- A claim whose reply was lost can be repeated with the same holder, and costs no second attempt.
function calls.claim(id, holder, lease)
  local state = redis.call('HMGET', job, 'status', 'lane', 'holder')
  if state[1] == 'queued' then
    redis.call('ZREM', queued[state[2]], id)
    redis.call('HINCRBY', job, 'attempts', 1)
    redis.call('HSET', job, 'status', 'running', 'holder', holder, 'started_at', now)
  elseif state[1] ~= 'running' or state[3] ~= holder then
    return nil
  end
  redis.call('ZADD', leases, now + lease, id)
  return redis.call('HGETALL', job)
end

function calls.renew(id, attempt, lease, progress)
  if not held(attempt) then return 0 end
  redis.call('ZREM', leases, id)
  redis.call('ZADD', leases, now + lease, id)
  redis.call('HSET', job, 'progress', progress)
  return 1
end

function calls.finish(id, attempt, status, field, outcome)
  if not held(attempt) then return 0 end
  close(id, status, field, outcome)
  return 1
end

-- Returns 0, and changes nothing, if the job is shared and `only_unshared` is 1.
function calls.cancel(id, problem, only_unshared)
  local state = redis.call('HMGET', job, 'status', 'shared')
  if state[1] ~= 'queued' and state[1] ~= 'running' then return 1 end
  if state[2] and only_unshared == '1' then return 0 end
  close(id, 'cancelled', 'error', problem)
  return 1
end

-- The ids of the jobs whose lease has lapsed.
function calls.lapsed(lease)
  local previous = tonumber(redis.call('GET', last_sweep) or 0)
  redis.call('DEL', last_sweep)
  redis.call('SET', last_sweep, now)
  if now - previous > lease / 2 then
    -- Nobody has swept for a while, so Redis itself may have been away. Give the holders time to be heard again.
    for _, id in ipairs(redis.call('ZRANGE', leases, 0, -1)) do redis.call('ZADD', leases, now + lease, id) end
  end
  return redis.call('ZRANGEBYSCORE', leases, '-inf', now)
end

-- Requeues a job if its lease is still lapsed, or fails it after its last attempt. Returns its new status.
function calls.reap(id, attempts, problem)
  local lapses_at = redis.call('ZSCORE', leases, id)
  if not lapses_at or tonumber(lapses_at) > now then return nil end
  local state = redis.call('HMGET', job, 'attempts', 'lane')
  if tonumber(state[1]) >= tonumber(attempts) then
    close(id, 'failed', 'error', problem)
  else
    redis.call('ZREM', leases, id)
    redis.call('HSET', job, 'status', 'queued', 'progress', 0)
    redis.call('ZADD', queued[state[2]], 0, id)
  end
  return redis.call('HGET', job, 'status')
end

-- A lane with fewer messages than queued jobs has lost some. Messages leave in order, so the jobs that have waited
-- longest are the ones to send again; a wrong guess only adds a message whose claim fails.
function calls.unsent(lane, grace)
  local missing = redis.call('ZCARD', queued[lane]) - redis.call('LLEN', KEYS[OWN])
  if missing <= 0 then return {} end
  local ids = redis.call('ZRANGEBYSCORE', queued[lane], '-inf', now - grace, 'LIMIT', 0, missing)
  for _, id in ipairs(ids) do redis.call('ZADD', queued[lane], now, id) end
  return ids
end

-- The ids of the ended jobs that are older than `age`, and of the oldest beyond `count`; `most` of them at most.
function calls.expired(age, count, most)
  local excess = math.max(redis.call('ZCOUNT', ended, '-inf', now - age), redis.call('ZCARD', ended) - count)
  if excess <= 0 then return {} end
  return redis.call('ZRANGE', ended, 0, math.min(excess, tonumber(most)) - 1)
end

-- Takes ids, and as its own keys their hashes in the same order.
function calls.forget(...)
  for place, id in ipairs({...}) do
    if redis.call('ZREM', ended, id) == 1 then
      redis.call('DEL', KEYS[OWN + place - 1])
      redis.call('ZREM', all, id)
    end
  end
end

return calls[ARGV[1]](unpack(ARGV, 2))
