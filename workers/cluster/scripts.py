"""The job queue's steps that must be atomic, as Lua for Redis. job_queue.py describes the keys."""

from paretoq import __version__

PREFIX = f"paretoq:{__version__}:"
"""Different versions do not meet, since one might misread the other's jobs or outcomes."""
TICKETS = PREFIX + "tickets"
"""The Celery queue."""

SILENCE_SECONDS = 10
"""A worker, a coordinator or a running attempt that is silent for this long is gone."""
KEEP_SECONDS = 7 * 24 * 3600
"""How long jobs and outcomes wait for someone to fetch them."""
LOOKAHEAD = 32
"""How many waiting jobs a slot looks through for one whose model it holds."""
PATIENCE_SECONDS = 30
"""A job that has waited this long is not passed over for another's model."""

_PRELUDE = f"""
local prefix, keep, silence = '{PREFIX}', {KEEP_SECONDS}, {SILENCE_SECONDS}
local waiting, bell, served = prefix .. 'waiting', prefix .. 'bell', prefix .. 'served'
local function attempt(token) return prefix .. 'attempt:' .. token end
local function state_of(token) return redis.call('GETRANGE', attempt(token), 0, 127) end
"""

# Arguments: the study and its charge per job, then each job's token, model and text.
POST = f"""{_PRELUDE}
local problem, now = prefix .. 'problem:' .. ARGV[1], redis.call('TIME')[1]
if redis.call('EXPIRE', problem, keep) == 0 then return 0 end
local turn = math.max(redis.call('GET', served) or 0, redis.call('HGET', problem, 'turn') or 0)
for i = 3, #ARGV, 3 do
    local entry = table.concat({{'WAITING', now, ARGV[1], ARGV[i + 1], ARGV[i + 2]}}, ' ')
    if redis.call('SET', attempt(ARGV[i]), entry, 'NX', 'EX', keep) then
        redis.call('ZADD', waiting, turn, ARGV[i])
        redis.call('RPUSH', bell, 1)
        turn = turn + ARGV[2]
    end
end
redis.call('HSET', problem, 'turn', turn)
redis.call('EXPIRE', waiting, keep)
redis.call('LTRIM', bell, 0, redis.call('ZCARD', waiting))
redis.call('EXPIRE', bell, silence)
return 1
"""

BACKLOG = f"{_PRELUDE} return {{redis.call('ZCARD', waiting), redis.call('LLEN', '{TICKETS}')}}"

# Arguments: the models that the slot holds. The first job decides whose turn it is. Another job of
# that study may go in its stead, and leaves it its own place, so no other study waits longer.
CLAIM = f"""{_PRELUDE}
local held = {{}}
for _, model in ipairs(ARGV) do held[model] = true end
local function header(token) return string.match(state_of(token), '^WAITING (%d+) (%S+) (%S+)') end
local function stand_in(first)
    local posted, study, model = header(first)
    if #ARGV == 0 or held[model] then return first end
    if redis.call('TIME')[1] - posted > {PATIENCE_SECONDS} then return first end
    for _, token in ipairs(redis.call('ZRANGE', waiting, 0, {LOOKAHEAD} - 1)) do
        local _, its_study, its_model = header(token)
        if its_study == study and held[its_model] then
            redis.call('ZADD', waiting, redis.call('ZSCORE', waiting, token), first)
            redis.call('ZREM', waiting, token)
            return token
        end
    end
    return first
end
while true do
    local first, turn = unpack(redis.call('ZPOPMIN', waiting))
    if not first then
        redis.call('DEL', bell)
        return false
    end
    if header(first) then
        local key = attempt(stand_in(first))
        local entry = redis.call('GET', key)
        redis.call('SET', key, 'RUNNING', 'EX', silence)
        redis.call('SET', served, turn, 'EX', keep)
        return entry
    end
end
"""

BEAT = f"""{_PRELUDE}
if string.sub(state_of(ARGV[1]), 1, 4) ~= 'DONE' then
    redis.call('SET', attempt(ARGV[1]), 'RUNNING', 'EX', silence)
end
return redis.call('EXISTS', prefix .. 'cancel:' .. ARGV[1])
"""

FINISH = f"""{_PRELUDE}
local outcomes = prefix .. 'outcomes:' .. ARGV[1]
local position = redis.call('XADD', outcomes, '*', 'token', ARGV[2], 'outcome', ARGV[3])
redis.call('EXPIRE', outcomes, keep)
redis.call('SET', attempt(ARGV[2]), 'DONE ' .. position, 'EX', keep)
redis.call('DEL', prefix .. 'cancel:' .. ARGV[2])
"""

# A Redis that is short of memory may evict the queue or the stream and keep the attempt's key.
# The problem is kept as well, which the study's last coordinator may have let go.
ALIVE = f"""{_PRELUDE}
local outcomes, alive = prefix .. 'outcomes:' .. ARGV[1], {{}}
redis.call('EXPIRE', prefix .. 'problem:' .. ARGV[1], keep)
for i = 2, #ARGV do
    local state = state_of(ARGV[i])
    local position = string.match(state, '^DONE (.*)')
    if state == 'RUNNING'
        or (state ~= '' and redis.call('ZSCORE', waiting, ARGV[i]))
        or (position and #redis.call('XRANGE', outcomes, position, position) > 0)
    then table.insert(alive, ARGV[i]) end
end
return alive
"""

CANCEL = f"""{_PRELUDE}
local withdrawn = {{}}
for _, token in ipairs(ARGV) do
    if redis.call('ZREM', waiting, token) == 1 then
        redis.call('DEL', attempt(token))
        table.insert(withdrawn, token)
    else
        redis.call('SET', prefix .. 'cancel:' .. token, 1, 'EX', keep)
    end
end
return withdrawn
"""

PURGE = f"""{_PRELUDE}
local outcomes, tokens, cleared = prefix .. 'outcomes:' .. ARGV[1], {{}}, 1
for i = 2, #ARGV do table.insert(tokens, ARGV[i]) end
for _, entry in ipairs(redis.call('XRANGE', outcomes, '-', '+')) do
    table.insert(tokens, entry[2][2])
end
for _, token in ipairs(tokens) do
    if state_of(token) == 'RUNNING' then
        redis.call('SET', prefix .. 'cancel:' .. token, 1, 'EX', keep)
        cleared = 0
    else
        redis.call('ZREM', waiting, token)
        redis.call('DEL', attempt(token), prefix .. 'cancel:' .. token)
    end
end
redis.call('DEL', outcomes, prefix .. 'problem:' .. ARGV[1])
return cleared
"""

# An entry of a roster begins with the second at which it lapses, by the server's clock.
ANNOUNCE = f"""{_PRELUDE}
local roster = prefix .. 'roster:' .. ARGV[1]
redis.call('HSET', roster, ARGV[2], (redis.call('TIME')[1] + silence) .. ' ' .. ARGV[3])
redis.call('EXPIRE', roster, silence)
"""

ROSTER = f"""{_PRELUDE}
local roster, now = prefix .. 'roster:' .. ARGV[1], tonumber(redis.call('TIME')[1])
local entries, present = redis.call('HGETALL', roster), {{}}
for i = 1, #entries, 2 do
    local lapses, value = string.match(entries[i + 1], '^(%d+) (.*)$')
    if tonumber(lapses) < now then
        redis.call('HDEL', roster, entries[i])
    else
        table.insert(present, {{entries[i], value}})
    end
end
return present
"""
