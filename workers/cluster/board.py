"""All that coordinators and workers tell each other through Redis.

A Celery message can be neither looked up nor taken back, and is lost unseen if its worker dies.
So jobs wait here, and a Celery task is only a ticket that sends a free slot to fetch some. Spare
tickets do no harm, and missing ones are replaced. Every key expires, and any may vanish.

    waiting            list     the tokens of the attempts that no slot has yet, oldest first
    attempt:TOKEN      string   its job, then RUNNING, then DONE and its position in the stream
    cancel:TOKEN       string   asks the slot that has the attempt to stop
    outcomes:STUDY     stream   outcomes, until a coordinator has stored them
    problem:STUDY      hash     the study's problem, and the id of its case
    roster:KIND        hash     workers and their slots; coordinators and their studies' demands
    wanted, case:ID    set, list    the cases that workers lack, and their packed bytes
"""

import json
import math
import uuid
from collections.abc import Iterable, Sequence
from typing import IO, Any, Literal
from urllib.parse import urlsplit

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from paretoq import codec
from paretoq.errors import InputError, ParetoqError
from paretoq.subproblem import Job, Outcome

PREFIX = "paretoq:1:"
"""The number is the protocol's: sides that could not understand each other do not meet."""
TICKETS = PREFIX + "tickets"
"""The Celery queue."""

HEARTBEAT_SECONDS = 1.0
SILENCE_SECONDS = 10
"""A worker, a coordinator or a running attempt that is silent for this long is gone."""
KEEP_SECONDS = 7 * 24 * 3600
"""How long jobs and outcomes wait for someone to fetch them."""
CACHE_SECONDS = 600
"""How long Redis keeps a case, or an idle study's problem. Both can be sent again."""
SOCKET_SECONDS = 5.0
LONGEST_BLOCK_SECONDS = SOCKET_SECONDS / 2
CHUNK_BYTES = 2**22

START = "0"
"""The position before all entries of a stream."""

Roster = Literal["workers", "coordinators"]

_PRELUDE = f"""
local prefix, keep, silence = '{PREFIX}', {KEEP_SECONDS}, {SILENCE_SECONDS}
local waiting = prefix .. 'waiting'
local function attempt(token) return prefix .. 'attempt:' .. token end
"""
_POST = """
if redis.call('EXPIRE', prefix .. 'problem:' .. ARGV[1], keep) == 0 then return 0 end
for i = 2, #ARGV, 2 do
    if redis.call('SET', attempt(ARGV[i]), ARGV[i + 1], 'NX', 'EX', keep) then
        redis.call('RPUSH', waiting, ARGV[i])
    end
end
redis.call('EXPIRE', waiting, keep)
return 1
"""
_BACKLOG = f"return {{redis.call('LLEN', waiting), redis.call('LLEN', '{TICKETS}')}}"
_CLAIM = """
while true do
    local token = redis.call('LPOP', waiting)
    if not token then return false end
    local job = redis.call('GET', attempt(token))
    if job then
        redis.call('SET', attempt(token), 'RUNNING', 'EX', silence)
        return job
    end
end
"""
_BEAT = """
if redis.call('GETRANGE', attempt(ARGV[1]), 0, 3) ~= 'DONE' then
    redis.call('SET', attempt(ARGV[1]), 'RUNNING', 'EX', silence)
end
return redis.call('EXISTS', prefix .. 'cancel:' .. ARGV[1])
"""
_FINISH = """
local outcomes = prefix .. 'outcomes:' .. ARGV[1]
local position = redis.call('XADD', outcomes, '*', 'token', ARGV[2], 'outcome', ARGV[3])
redis.call('EXPIRE', outcomes, keep)
redis.call('SET', attempt(ARGV[2]), 'DONE ' .. position, 'EX', keep)
"""
# A Redis that is short of memory may evict the list or the stream and keep the attempt's key.
_ALIVE = """
local outcomes, queued, alive = prefix .. 'outcomes:' .. ARGV[1], {}, {}
for _, token in ipairs(redis.call('LRANGE', waiting, 0, -1)) do queued[token] = true end
for i = 2, #ARGV do
    local state = redis.call('GETRANGE', attempt(ARGV[i]), 0, 63)
    local position = string.match(state, '^DONE (.*)')
    if state == 'RUNNING'
        or (state ~= '' and queued[ARGV[i]])
        or (position and #redis.call('XRANGE', outcomes, position, position) > 0)
    then table.insert(alive, ARGV[i]) end
end
return alive
"""
_CANCEL = """
local withdrawn = {}
for _, token in ipairs(ARGV) do
    if redis.call('LREM', waiting, 1, token) == 1 then
        redis.call('DEL', attempt(token))
        table.insert(withdrawn, token)
    else
        redis.call('SET', prefix .. 'cancel:' .. token, 1, 'EX', keep)
    end
end
return withdrawn
"""
_PURGE = """
local outcomes, tokens, cleared = prefix .. 'outcomes:' .. ARGV[1], {}, 1
for i = 2, #ARGV do table.insert(tokens, ARGV[i]) end
for _, entry in ipairs(redis.call('XRANGE', outcomes, '-', '+')) do
    table.insert(tokens, entry[2][2])
end
for _, token in ipairs(tokens) do
    local state = redis.call('GETRANGE', attempt(token), 0, 63)
    if state == 'RUNNING' then
        redis.call('SET', prefix .. 'cancel:' .. token, 1, 'EX', keep)
        cleared = 0
    else
        if state ~= '' then redis.call('LREM', waiting, 1, token) end
        redis.call('DEL', attempt(token), prefix .. 'cancel:' .. token)
    end
end
redis.call('DEL', outcomes, prefix .. 'problem:' .. ARGV[1])
return cleared
"""
# An entry of a roster begins with the second at which it lapses, by the server's clock.
_ANNOUNCE = """
local roster = prefix .. 'roster:' .. ARGV[1]
redis.call('HSET', roster, ARGV[2], (redis.call('TIME')[1] + silence) .. ' ' .. ARGV[3])
redis.call('EXPIRE', roster, silence)
"""
_ROSTER = """
local roster, now = prefix .. 'roster:' .. ARGV[1], tonumber(redis.call('TIME')[1])
local entries, present = redis.call('HGETALL', roster), {}
for i = 1, #entries, 2 do
    local lapses, value = string.match(entries[i + 1], '^(%d+) (.*)$')
    if tonumber(lapses) < now then
        redis.call('HDEL', roster, entries[i])
    else
        table.insert(present, {entries[i], value})
    end
end
return present
"""


def public_url(url: str) -> str:
    """The broker's URL without its password."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"


class Board:
    """Safe to share among threads. While Redis is away, each method raises `redis.RedisError`."""

    def __init__(self, url: str) -> None:
        try:
            if urlsplit(url).scheme not in ("redis", "rediss"):
                raise ValueError
            self._redis: Any = redis.Redis.from_url(
                url,
                socket_timeout=SOCKET_SECONDS,
                socket_connect_timeout=SOCKET_SECONDS,
                retry=Retry(NoBackoff(), 0),
            )
        except ValueError:
            raise InputError("the broker must be a URL like redis://HOST:6379/0") from None
        self._url = url
        scripts = (_POST, _BACKLOG, _CLAIM, _BEAT, _FINISH, _ALIVE, _CANCEL, _ANNOUNCE, _ROSTER)
        self._scripts = {
            text: self._redis.register_script(_PRELUDE + text) for text in (*scripts, _PURGE)
        }

    def _run(self, script: str, *arguments: str) -> Any:
        return self._scripts[script](args=arguments)

    def check(self) -> None:
        """Raise an error for users unless the broker answers."""
        try:
            self._redis.ping()
        except redis.RedisError as error:
            raise ParetoqError(f"cannot use the broker {public_url(self._url)}: {error}") from None

    def close(self) -> None:
        self._redis.close()

    # The coordinator's side of an attempt

    def share_problem(self, study: str, problem: str, case: str) -> None:
        key = f"{PREFIX}problem:{study}"
        fields = {"problem": problem, "case": case}
        self._redis.pipeline().hset(key, mapping=fields).expire(key, KEEP_SECONDS).execute()

    def release_problem(self, study: str) -> None:
        """Let a problem expire soon, unless more of its jobs are posted."""
        self._redis.expire(f"{PREFIX}problem:{study}", CACHE_SECONDS)

    def post(self, study: str, jobs: Iterable[Job]) -> bool:
        """Queue those of these jobs that are not here yet. False: share the problem first."""
        pairs = [part for job in jobs for part in (job.token, codec.dumps(job))]
        return bool(self._run(_POST, study, *pairs))

    def backlog(self) -> tuple[int, int]:
        """How many jobs and how many tickets are waiting."""
        jobs, tickets = self._run(_BACKLOG)
        return jobs, tickets

    def alive(self, study: str, tokens: Iterable[str]) -> set[str]:
        return {token.decode() for token in self._run(_ALIVE, study, *tokens)}

    def cancel(self, tokens: Iterable[str]) -> list[str]:
        """Ask for these attempts to stop, and return those that had not started."""
        return [token.decode() for token in self._run(_CANCEL, *tokens)]

    def outcomes(self, study: str, after: str, seconds: float) -> list[tuple[str, str, Outcome]]:
        """The position, token and outcome of each entry after a position. Waits for the first."""
        block = math.ceil(1000 * min(seconds, LONGEST_BLOCK_SECONDS))
        streams = {f"{PREFIX}outcomes:{study}": after}
        reply = self._redis.xread(streams, block=block if block > 0 else None)
        return [
            (position.decode(), fields[b"token"].decode(), codec.loads(fields[b"outcome"]))
            for _, entries in reply or []
            for position, fields in entries
        ]

    def forget(self, study: str, positions: Sequence[str], tokens: Iterable[str]) -> None:
        """Drop outcomes that are stored, and with them their attempts."""
        pipeline = self._redis.pipeline()
        pipeline.xdel(f"{PREFIX}outcomes:{study}", *positions)
        pipeline.delete(*(f"{PREFIX}attempt:{token}" for token in tokens))
        pipeline.execute()

    def purge(self, study: str, tokens: Iterable[str]) -> bool:
        """Drop a study's keys. False if some of these attempts still run; they are told to stop."""
        return bool(self._run(_PURGE, study, *tokens))

    # The worker's side

    def claim(self, seconds: float) -> Job | None:
        """Take the oldest job, waiting this long for one. It is alive while `beat` is called."""
        text = self._run(_CLAIM)
        waiting = f"{PREFIX}waiting"
        if text is None and self._redis.blmove(waiting, waiting, seconds, "LEFT", "LEFT"):
            text = self._run(_CLAIM)
        return None if text is None else codec.loads(text)

    def problem(self, study: str) -> tuple[str, str]:
        """What `share_problem` was given."""
        problem, case = self._redis.hmget(f"{PREFIX}problem:{study}", "problem", "case")
        if problem is None:
            raise ParetoqError("the broker has lost the study's problem")
        return problem.decode(), case.decode()

    def beat(self, token: str) -> bool:
        """Say that an attempt runs, even if Redis has lost it. True if it should stop."""
        return bool(self._run(_BEAT, token))

    def finish(self, job: Job, outcome: Outcome) -> None:
        self._run(_FINISH, job.study, job.token, codec.dumps(outcome))

    # Who is there

    def announce(self, roster: Roster, name: str, value: Any) -> None:
        self._run(_ANNOUNCE, roster, name, json.dumps(value))

    def leave(self, roster: Roster, name: str) -> None:
        self._redis.hdel(f"{PREFIX}roster:{roster}", name)

    def present(self, roster: Roster) -> dict[str, Any]:
        return {name.decode(): json.loads(value) for name, value in self._run(_ROSTER, roster)}

    # Cases, for workers that have no server to ask

    def wanted_cases(self) -> set[str]:
        return {case.decode() for case in self._redis.smembers(f"{PREFIX}wanted")}

    def put_case(self, case: str, packed: IO[bytes]) -> None:
        draft = f"{PREFIX}draft:{uuid.uuid4().hex}"
        while chunk := packed.read(CHUNK_BYTES):
            self._redis.pipeline().rpush(draft, chunk).expire(draft, CACHE_SECONDS).execute()
        pipeline = self._redis.pipeline().rename(draft, f"{PREFIX}case:{case}")
        pipeline.srem(f"{PREFIX}wanted", case).execute()

    def get_case(self, case: str, target: IO[bytes]) -> bool:
        """Copy a packed case if it is here, and else ask for it."""
        key, wanted = f"{PREFIX}case:{case}", f"{PREFIX}wanted"
        if not self._redis.expire(key, CACHE_SECONDS):
            self._redis.pipeline().sadd(wanted, case).expire(wanted, SILENCE_SECONDS).execute()
            return False
        index = 0
        while chunk := self._redis.lindex(key, index):
            target.write(chunk)
            index += 1
        return True

    def drop_case(self, case: str) -> None:
        self._redis.delete(f"{PREFIX}case:{case}")
