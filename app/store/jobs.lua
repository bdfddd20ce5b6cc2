-- Every change to a job record, each atomic. ARGV is the key prefix, the function's name, then its arguments.
--
-- A job is a hash. Its id is in `jobs` until it is forgotten, and in exactly one of:
--   jobs:queued:<lane>  scored by when its message was last sent
--   jobs:leases         scored by when its lease lapses
--   jobs:ended          scored by when it ended
-- Times come from Redis, so the clocks of the other machines don't matter.
--
-- A full Redis refuses a script only if its first write could use more memory. The functions that move an accepted
-- job along therefore begin with a removal.

local prefix = ARGV[1]
local all, leases, ended = prefix .. 'jobs', prefix .. 'jobs:leases', prefix .. 'jobs:ended'
local in_flight, last_sweep = prefix .. 'jobs:in-flight', prefix .. 'jobs:last-sweep'
local clock = redis.call('TIME')
local now = clock[1] + clock[2] / 1e6

local function job(id) return prefix .. 'job:' .. id end
local function queued(lane) return prefix .. 'jobs:queued:' .. lane end

local function held(id, attempt)
  local state = redis.call('HMGET', job(id), 'status', 'attempts')
  return state[1] == 'running' and state[2] == attempt
end

local function close(id, status, field, outcome)
  local state = redis.call('HMGET', job(id), 'lane', 'identity')
  redis.call('ZREM', leases, id)
  redis.call('ZREM', queued(state[1]), id)
  redis.call('HDEL', in_flight, state[2])
  redis.call('HDEL', job(id), 'task')
  redis.call('HSET', job(id), 'status', status, 'ended_at', now, field, outcome)
  if status == 'succeeded' then redis.call('HSET', job(id), 'progress', 1) end
  redis.call('ZADD', ended, now, id)
end

local calls = {}

-- Returns the id of the job that will do the work, and 1 if it is new. Nil if the lane is full.
function calls.create(id, identity, lane, depth, ...)
  if redis.call('EXISTS', job(id)) == 1 then return {id, 0} end
  local twin = redis.call('HGET', in_flight, identity)
  if twin then return {twin, 0} end
  if redis.call('ZCARD', queued(lane)) >= tonumber(depth) then return nil end
  redis.call('HSET', job(id), 'id', id, 'identity', identity, 'lane', lane, 'status', 'queued', 'progress', 0,
    'attempts', 0, 'created_at', now, ...)
  redis.call('HSET', in_flight, identity, id)
  redis.call('ZADD', all, now, id)
  redis.call('ZADD', queued(lane), now, id)
  return {id, 1}
end

-- A claim whose reply was lost can be repeated with the same holder, and costs no second attempt.
function calls.claim(id, holder, lease)
  local state = redis.call('HMGET', job(id), 'status', 'lane', 'holder')
  if state[1] == 'queued' then
    redis.call('ZREM', queued(state[2]), id)
    redis.call('HINCRBY', job(id), 'attempts', 1)
    redis.call('HSET', job(id), 'status', 'running', 'holder', holder, 'started_at', now)
  elseif state[1] ~= 'running' or state[3] ~= holder then
    return nil
  end
  redis.call('ZADD', leases, now + lease, id)
  return redis.call('HGETALL', job(id))
end

function calls.renew(id, attempt, lease, progress)
  if not held(id, attempt) then return 0 end
  redis.call('ZREM', leases, id)
  redis.call('ZADD', leases, now + lease, id)
  redis.call('HSET', job(id), 'progress', progress)
  return 1
end

function calls.finish(id, attempt, status, field, outcome)
  if not held(id, attempt) then return 0 end
  close(id, status, field, outcome)
  return 1
end

function calls.cancel(id, problem)
  local status = redis.call('HGET', job(id), 'status')
  if status == 'queued' or status == 'running' then close(id, 'cancelled', 'error', problem) end
end

-- Requeues each job whose lease has lapsed, or fails it after its last attempt. Returns id, status, id, status...
function calls.reap(lease, attempts, problem)
  local previous = tonumber(redis.call('GET', last_sweep) or 0)
  redis.call('DEL', last_sweep)
  redis.call('SET', last_sweep, now)
  local reaped = {}
  if now - previous > lease / 2 then
    -- Nobody has swept for a while, so Redis itself may have been away. Give the holders time to be heard again.
    for _, id in ipairs(redis.call('ZRANGE', leases, 0, -1)) do redis.call('ZADD', leases, now + lease, id) end
    return reaped
  end
  for _, id in ipairs(redis.call('ZRANGEBYSCORE', leases, '-inf', now)) do
    local state = redis.call('HMGET', job(id), 'attempts', 'lane')
    if tonumber(state[1]) >= tonumber(attempts) then
      close(id, 'failed', 'error', problem)
    else
      redis.call('ZREM', leases, id)
      redis.call('HSET', job(id), 'status', 'queued', 'progress', 0)
      redis.call('ZADD', queued(state[2]), 0, id)
    end
    table.insert(reaped, id)
    table.insert(reaped, redis.call('HGET', job(id), 'status'))
  end
  return reaped
end

-- A lane with fewer messages than queued jobs has lost some. Messages leave in order, so the jobs that have waited
-- longest are the ones to send again; a wrong guess only adds a message whose claim fails.
function calls.unsent(lane, messages, grace)
  local missing = redis.call('ZCARD', queued(lane)) - redis.call('LLEN', messages)
  if missing <= 0 then return {} end
  local ids = redis.call('ZRANGEBYSCORE', queued(lane), '-inf', now - grace, 'LIMIT', 0, missing)
  for _, id in ipairs(ids) do redis.call('ZADD', queued(lane), now, id) end
  return ids
end

-- Forgets the ended jobs that are older than `age`, and the oldest beyond `count`.
function calls.forget(age, count)
  local excess = math.max(redis.call('ZCOUNT', ended, '-inf', now - age), redis.call('ZCARD', ended) - count)
  if excess <= 0 then return end
  for _, id in ipairs(redis.call('ZRANGE', ended, 0, excess - 1)) do
    redis.call('DEL', job(id))
    redis.call('ZREM', all, id)
    redis.call('ZREM', ended, id)
  end
end

return calls[ARGV[2]](unpack(ARGV, 3))
