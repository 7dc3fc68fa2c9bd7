"""The job queue's steps that must be atomic, as Lua for Redis. job_queue.py describes the keys."""

from paretoq.core.build import build

PREFIX = f"paretoq:{build()}:"
"""Different builds exchange no jobs, since one might misread the other's."""
BUILDS = "paretoq:builds"
"""The roster by which they find each other's rosters. The form of rosters must never change."""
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
CREDIT_SECONDS = 10.0
"""A study that had no job waiting when its turn came may make up for this much of its share."""
FIRST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS, LONGEST_FAULT_SECONDS = 10, 600, 60
"""A worker leaves a study that it cannot run for this long, and each time for twice as long."""
REMEMBERED_SECONDS = 3600
"""How long after such a pause its cause is still shown, unless a solve has succeeded."""
FAULT = "*"
"""Among the studies that a worker declines, this stands for all."""

_PRELUDE = f"""
local prefix, keep, silence = '{PREFIX}', {KEEP_SECONDS}, {SILENCE_SECONDS}
local waiting, bell, served = prefix .. 'waiting', prefix .. 'bell', prefix .. 'served'
local function attempt(token) return prefix .. 'attempt:' .. token end
local function state_of(token) return redis.call('GETRANGE', attempt(token), 0, 383) end
local function declined(worker) return prefix .. 'declined:' .. worker end
local function clock()
    local time = redis.call('TIME')
    return time[1] + time[2] / 1e6
end
local function set_running(token, worker)
    local state = string.format('RUNNING %.3f %s', clock(), worker)
    redis.call('SET', attempt(token), state, 'EX', silence)
end
local function is_running(token) return string.sub(state_of(token), 1, 7) == 'RUNNING' end
"""

# Arguments: the study and its charge per job, then each job's token, model and text.
POST = f"""{_PRELUDE}
local problem, now = prefix .. 'problem:' .. ARGV[1], redis.call('TIME')[1]
if redis.call('EXPIRE', problem, keep) == 0 then return 0 end
local latest = tonumber(redis.call('GET', served) or 0)
local turn = math.max(latest - {CREDIT_SECONDS}, redis.call('HGET', problem, 'turn') or latest)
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

# Arguments: the worker, then the models that its slot holds. The first job that the worker may take
# decides whose turn it is. Another job of that study may go in its stead, and leaves it its own
# place, so no other study waits longer. Gives 0 if there are jobs, but only for other workers.
CLAIM = f"""{_PRELUDE}
local worker, now, held = ARGV[1], clock(), {{}}
for i = 2, #ARGV do held[ARGV[i]] = true end
local function header(token) return string.match(state_of(token), '^WAITING (%d+) (%S+) (%S+)') end
local function declines(study)
    local entry = redis.call('HGET', declined(worker), study)
    return entry and tonumber(string.match(entry, '^%d+')) > now
end
local function avoids(token)
    return redis.call('SISMEMBER', prefix .. 'avoid:' .. token, worker) == 1
end
local function stand_in(first)
    local posted, study, model = header(first)
    if #ARGV == 1 or held[model] or now - posted > {PATIENCE_SECONDS} then return first end
    for _, token in ipairs(redis.call('ZRANGE', waiting, 0, {LOOKAHEAD} - 1)) do
        local _, its_study, its_model = header(token)
        if its_study == study and held[its_model] and not avoids(token) then
            redis.call('ZADD', waiting, redis.call('ZSCORE', waiting, token), first)
            redis.call('ZREM', waiting, token)
            return token
        end
    end
    return first
end
if declines('{FAULT}') then return 0 end
local passed = 0
while true do
    local first, turn = unpack(redis.call('ZRANGE', waiting, passed, passed, 'WITHSCORES'))
    if not first then
        if passed > 0 then return 0 end
        redis.call('DEL', bell)
        return false
    end
    local _, study = header(first)
    if study and (declines(study) or avoids(first)) then
        passed = passed + 1
    else
        redis.call('ZREM', waiting, first)
        if study then
            local token = stand_in(first)
            local entry = redis.call('GET', attempt(token))
            set_running(token, worker)
            if tonumber(turn) > tonumber(redis.call('GET', served) or -1) then
                redis.call('SET', served, turn, 'EX', keep)
            end
            return entry
        end
    end
end
"""

# Arguments: the job's token and study, and the worker.
BEAT = f"""{_PRELUDE}
if is_running(ARGV[1]) then
    redis.call('EXPIRE', attempt(ARGV[1]), silence)
elseif state_of(ARGV[1]) == '' then
    set_running(ARGV[1], ARGV[3])
end
local limit = redis.call('GET', prefix .. 'limit:' .. ARGV[2])
return {{redis.call('EXISTS', prefix .. 'cancel:' .. ARGV[1]), limit}}
"""

# Arguments: the study, the token, the outcome, and the worker if it has succeeded.
FINISH = f"""{_PRELUDE}
local outcomes = prefix .. 'outcomes:' .. ARGV[1]
local position = redis.call('XADD', outcomes, '*', 'token', ARGV[2], 'outcome', ARGV[3])
redis.call('EXPIRE', outcomes, keep)
redis.call('SET', attempt(ARGV[2]), 'DONE ' .. position, 'EX', keep)
redis.call('DEL', prefix .. 'cancel:' .. ARGV[2], prefix .. 'avoid:' .. ARGV[2])
redis.call('HDEL', declined(ARGV[4]), ARGV[1], '{FAULT}')
"""

# Arguments: the job's study, token, model and text. It goes to the front, unless it is cancelled.
HAND_BACK = f"""{_PRELUDE}
if redis.call('EXISTS', prefix .. 'cancel:' .. ARGV[2]) == 1 then return 0 end
local entry = table.concat({{'WAITING', redis.call('TIME')[1], ARGV[1], ARGV[3], ARGV[4]}}, ' ')
redis.call('SET', attempt(ARGV[2]), entry, 'EX', keep)
redis.call('ZADD', waiting, redis.call('GET', served) or 0, ARGV[2])
redis.call('EXPIRE', waiting, keep)
redis.call('RPUSH', bell, 1)
redis.call('EXPIRE', bell, silence)
return 1
"""

# Arguments: the worker, the cause, then the studies. An entry has the end of its pause, the
# pause's length and the cause. Slots that fail together do not lengthen it.
DECLINE = f"""{_PRELUDE}
local key, now = declined(ARGV[1]), math.ceil(clock())
for i = 3, #ARGV do
    local ends, pause = string.match(redis.call('HGET', key, ARGV[i]) or '0 0', '^(%d+) (%d+)')
    if tonumber(ends) <= now then
        local most = ARGV[i] == '{FAULT}' and {LONGEST_FAULT_SECONDS} or {LONGEST_PAUSE_SECONDS}
        pause = math.min(math.max(2 * pause, {FIRST_PAUSE_SECONDS}), most)
        redis.call('HSET', key, ARGV[i], string.format('%d %d %s', now + pause, pause, ARGV[2]))
    end
end
redis.call('EXPIRE', key, {LONGEST_PAUSE_SECONDS + REMEMBERED_SECONDS})
"""

DECLINED = f"""{_PRELUDE}
local entries, found = redis.call('HGETALL', declined(ARGV[1])), {{}}
for i = 1, #entries, 2 do
    local ends, cause = string.match(entries[i + 1], '^(%d+) %d+ (.*)$')
    if ends + {REMEMBERED_SECONDS} < clock() then
        redis.call('HDEL', declined(ARGV[1]), entries[i])
    else
        table.insert(found, {{entries[i], cause}})
    end
end
return found
"""

# A Redis that is short of memory may evict the queue or the stream and keep the attempt's key.
# The problem is kept as well, which the study's last coordinator may have let go.
# Gives each living attempt's token, and if it runs, its worker and its milliseconds.
ALIVE = f"""{_PRELUDE}
local outcomes, alive = prefix .. 'outcomes:' .. ARGV[1], {{}}
redis.call('EXPIRE', prefix .. 'problem:' .. ARGV[1], keep)
for i = 2, #ARGV do
    local state = state_of(ARGV[i])
    local position = string.match(state, '^DONE (.*)')
    local since, worker = string.match(state, '^RUNNING (%S+) (.*)')
    if since then
        table.insert(alive, {{ARGV[i], worker, 1000 * (clock() - since)}})
    elseif (state ~= '' and redis.call('ZSCORE', waiting, ARGV[i]))
        or (position and #redis.call('XRANGE', outcomes, position, position) > 0)
    then table.insert(alive, {{ARGV[i]}}) end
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
    if is_running(token) then
        redis.call('SET', prefix .. 'cancel:' .. token, 1, 'EX', keep)
        cleared = 0
    else
        redis.call('ZREM', waiting, token)
        redis.call('DEL', attempt(token), prefix .. 'cancel:' .. token)
    end
end
redis.call('DEL', outcomes, prefix .. 'problem:' .. ARGV[1], prefix .. 'limit:' .. ARGV[1])
return cleared
"""

# An entry of a roster begins with the second at which it lapses, by the server's clock.
ANNOUNCE = f"""{_PRELUDE}
local function enter(roster, name, value)
    redis.call('HSET', roster, name, (redis.call('TIME')[1] + silence) .. ' ' .. value)
    redis.call('EXPIRE', roster, silence)
end
enter(prefix .. 'roster:' .. ARGV[1], ARGV[2], ARGV[3])
enter('{BUILDS}', '{build()}', 'null')
"""

ROSTER = f"""{_PRELUDE}
local roster, now = ARGV[1], tonumber(redis.call('TIME')[1])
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
