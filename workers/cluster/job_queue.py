"""All that coordinators and workers tell each other through Redis.

A Celery message can be neither looked up nor taken back, and is lost unseen if its worker dies.
So jobs wait here, and a Celery task is only a ticket that sends a free slot to fetch some. Spare
tickets do no harm, and missing ones are replaced. Every key expires, and any may vanish.

    waiting            zset     the tokens of the attempts that no slot has yet, by their turn
    served             string   the turn of the job taken last, at which a newcomer joins
    bell               list     wakes the slots that are waiting for a job
    attempt:TOKEN      string   WAITING and its job, RUNNING and its worker, DONE and its position
    avoid:TOKEN        set      the workers that are to leave this retry to others
    cancel:TOKEN       string   asks the slot that has the attempt to stop
    outcomes:STUDY     stream   outcomes, until a coordinator has stored them
    problem:STUDY      hash     the study's problem, the id of its case, and its next turn
    limit:STUDY        string   its `solve_seconds` as it now is, or 0
    declined:WORKER    hash     the studies that a worker leaves to others for now, and why
    roster:KIND        hash     workers and their slots; coordinators and their studies' demands

transfer.py has the keys by which cases travel.
"""

import functools
import json
import math
import re
import time
import zlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple
from urllib.parse import urlsplit

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from paretoq.core import codec
from paretoq.core.build import build
from paretoq.core.errors import InputError, ParetoqError
from paretoq.core.subproblem import Job, Outcome
from paretoq.workers.cluster import scripts
from paretoq.workers.cluster.scripts import FAULT, KEEP_SECONDS, PREFIX, SILENCE_SECONDS
from paretoq.workers.process import Start

HEARTBEAT_SECONDS = 1.0
CACHE_SECONDS = 600
"""How long Redis keeps an idle study's problem, which can be sent again."""
SOCKET_SECONDS = 5.0
SHORTEST_BLOCK_SECONDS = 0.01
"""Redis may round a shorter time to 0, which means for ever."""
LONGEST_BLOCK_SECONDS = SOCKET_SECONDS / 2
MAX_CONNECTIONS = 10_000
"""Each running study blocks one, so the client's default is too few."""

START = "0"
"""The position before all entries of a stream."""

FIRST_RELEASE = "0.1.0"
"""It is not in the roster of builds."""
LONGEST_CAUSE = 400

Roster = Literal["workers", "coordinators"]


class Orders(NamedTuple):
    """The answer to a heartbeat."""

    is_cancelled: bool
    seconds: float | None
    """The time limit, with 0 for none. None if no coordinator has told of it lately."""


def model_of(job: Job) -> str:
    """Names what a solver builds for a job. Two models may share a name, at the cost of a load."""
    return str(zlib.crc32(f"{job.study} {job.subproblem.configuration}".encode()))


def public_url(url: str) -> str:
    """The broker's URL without its password."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"


def describe(error: Exception) -> str:
    """An error of the broker, without the command that the client may quote, data and all."""
    return re.sub(r"^Command # .* of pipeline caused error: ", "", str(error), flags=re.DOTALL)


def _gist(cause: str) -> str:
    """A traceback's first and last line. All users can see why a worker declines a study."""
    first, *rest = cause.strip().splitlines() or [""]
    return " ".join([first, *rest[-1:]])[:LONGEST_CAUSE].encode(errors="replace").decode()


class JobQueue:
    """Safe to share among threads. While Redis is away, each method raises `redis.RedisError`."""

    def __init__(self, url: str) -> None:
        try:
            if urlsplit(url).scheme not in ("redis", "rediss"):
                raise ValueError
            if "@" in url and "@" not in urlsplit(url).netloc:  # errors would show the password
                raise InputError("in the broker's URL, write a /, ? or # in the password as %XX")
            self.redis: Any = redis.Redis.from_url(
                url,
                socket_timeout=SOCKET_SECONDS,
                socket_connect_timeout=SOCKET_SECONDS,
                retry=Retry(NoBackoff(), 0),
                max_connections=MAX_CONNECTIONS,
            )
        except ValueError:
            raise InputError("the broker must be a URL like redis://HOST:6379/0") from None
        self._url = url
        self._script = functools.cache(self.redis.register_script)

    def _run(self, script: str, *arguments: str) -> Any:
        return self._script(script)(args=arguments)

    def check(self) -> None:
        """Raise an error for users unless the broker answers."""
        try:
            self.redis.ping()
            self.present("workers")  # an ACL may allow no more than the ping
        except redis.RedisError as error:
            raise ParetoqError(f"cannot use the broker {public_url(self._url)}: {error}") from None

    def close(self) -> None:
        self.redis.close()

    # The coordinator's side of an attempt

    def share_problem(self, study: str, problem: str, case: str) -> None:
        key = f"{PREFIX}problem:{study}"
        fields = {"problem": problem, "case": case}
        self.redis.pipeline().hset(key, mapping=fields).expire(key, KEEP_SECONDS).execute()

    def has_room(self) -> bool:
        """Redis takes a value that puts it over its limit, and refuses whatever comes next."""
        try:
            return bool(self.redis.set(f"{PREFIX}room", 1, ex=1))
        except redis.OutOfMemoryError:
            return False

    def drop_problem(self, study: str) -> None:
        self.redis.delete(f"{PREFIX}problem:{study}")

    def release_problem(self, study: str) -> None:
        """Let a problem expire soon, unless more of its jobs are posted."""
        self.redis.expire(f"{PREFIX}problem:{study}", CACHE_SECONDS)

    def post(self, study: str, jobs: Iterable[Job], charge: float) -> bool:
        """Queue those of these jobs that are not here yet. False: share the problem first.

        Each moves the study's next turn back by `charge`.
        """
        parts = [part for job in jobs for part in (job.token, model_of(job), codec.dumps(job))]
        return bool(self._run(scripts.POST, study, repr(charge), *parts))

    def backlog(self) -> tuple[int, int]:
        """How many jobs and how many tickets are waiting."""
        jobs, tickets = self._run(scripts.BACKLOG)
        return jobs, tickets

    def alive(self, study: str, tokens: Iterable[str]) -> dict[str, Start | None]:
        """Those that wait, run or are done, and the start of those that run."""
        return {
            token.decode(): Start(start[0].decode(), start[1] / 1000) if start else None
            for token, *start in self._run(scripts.ALIVE, study, *tokens)
        }

    def set_limit(self, study: str, seconds: float | None) -> None:
        self.redis.set(f"{PREFIX}limit:{study}", seconds or 0, ex=SILENCE_SECONDS)

    def avoid(self, workers: Mapping[str, Collection[str]]) -> None:
        """Keep these attempts from these workers, for as long as this is said again and again."""
        pipeline = self.redis.pipeline()
        for token, names in workers.items():
            pipeline.delete(key := f"{PREFIX}avoid:{token}")
            if names:
                pipeline.sadd(key, *names).expire(key, SILENCE_SECONDS)
        pipeline.execute()

    def cancel(self, tokens: Iterable[str]) -> list[str]:
        """Ask for these attempts to stop, and return those that had not started."""
        return [token.decode() for token in self._run(scripts.CANCEL, *tokens)]

    def outcomes(self, study: str, after: str, seconds: float) -> list[tuple[str, str, Outcome]]:
        """The position, token and outcome of each entry after a position. Waits for the first."""
        block = math.ceil(1000 * min(seconds, LONGEST_BLOCK_SECONDS))
        streams = {f"{PREFIX}outcomes:{study}": after}
        reply = self.redis.xread(streams, block=block if block > 0 else None)
        return [
            (position.decode(), fields[b"token"].decode(), codec.loads(fields[b"outcome"]))
            for _, entries in reply or []
            for position, fields in entries
        ]

    def forget(self, study: str, positions: Sequence[str], tokens: Iterable[str]) -> None:
        """Drop outcomes that are stored, and with them their attempts."""
        pipeline = self.redis.pipeline()
        pipeline.xdel(f"{PREFIX}outcomes:{study}", *positions)
        pipeline.delete(*(f"{PREFIX}attempt:{token}" for token in tokens))
        pipeline.execute()

    def purge(self, study: str, tokens: Iterable[str]) -> bool:
        """Drop a study's keys. False if some of these attempts still run; they are told to stop."""
        return bool(self._run(scripts.PURGE, study, *tokens))

    # The worker's side

    def claim(self, seconds: float, held: Iterable[str] = (), worker: str = "") -> Job | None:
        """Take the job whose turn it is, or rather one of its study with a `held` model.

        Waits this long for one. The job is alive while `beat` is called.
        """
        deadline, bell, has_rung = time.monotonic() + seconds, f"{PREFIX}bell", False
        while (entry := self._run(scripts.CLAIM, worker, *held)) is None:
            left = deadline - time.monotonic()
            if left < SHORTEST_BLOCK_SECONDS or not (has_rung := self.redis.blpop(bell, left)):
                return None
        if not entry:
            if has_rung:  # for another worker
                self.redis.pipeline().rpush(bell, 1).expire(bell, SILENCE_SECONDS).execute()
            return None
        return codec.loads(entry[entry.index(b"{") :])

    def problem(self, study: str) -> tuple[str, str]:
        """What `share_problem` was given."""
        problem, case = self.redis.hmget(f"{PREFIX}problem:{study}", "problem", "case")
        if problem is None:
            raise redis.DataError("the broker has lost the study's problem")
        return problem.decode(), case.decode()

    def beat(self, job: Job, worker: str) -> Orders:
        """Say that an attempt runs, even if Redis has lost it."""
        is_cancelled, seconds = self._run(scripts.BEAT, job.token, job.study, worker)
        return Orders(bool(is_cancelled), None if seconds is None else float(seconds))

    def finish(self, job: Job, outcome: Outcome) -> None:
        """A success ends its worker's pause, and clears it of its fault."""
        cleared = "" if outcome.status in ("failed", "cancelled") else outcome.worker
        self._run(scripts.FINISH, job.study, job.token, codec.dumps(outcome), cleared)

    def hand_back(self, job: Job) -> None:
        """Leave a claimed job to another worker, as if it had never been taken."""
        if not self._run(scripts.HAND_BACK, job.study, job.token, model_of(job), codec.dumps(job)):
            self.finish(job, Outcome("cancelled", solves=0))

    # Who is there, and what they cannot do

    def decline(self, worker: str, study: str, cause: str, is_broken: bool) -> None:
        """Have a worker pause from a study. One that is broken also pauses from all others."""
        self._run(scripts.DECLINE, worker, _gist(cause), study, *[FAULT] * is_broken)

    def declined(self, worker: str) -> dict[str, str]:
        """The causes by study, and under FAULT that of a broken worker."""
        found = self._run(scripts.DECLINED, worker)
        return {study.decode(): cause.decode() for study, cause in found}

    def announce(self, roster: Roster, name: str, value: Any) -> None:
        self._run(scripts.ANNOUNCE, roster, name, json.dumps(value))

    def leave(self, roster: Roster, name: str) -> None:
        self.redis.hdel(f"{PREFIX}roster:{roster}", name)

    def present(self, roster: Roster) -> dict[str, Any]:
        return self._roster(f"{PREFIX}roster:{roster}")

    def strangers(self, roster: Roster) -> dict[str, dict[str, Any]]:
        """By build, those of all other builds."""
        others = {*self._roster(scripts.BUILDS), FIRST_RELEASE} - {build()}
        found = {other: self._roster(f"paretoq:{other}:roster:{roster}") for other in others}
        return {other: names for other, names in sorted(found.items()) if names}

    def _roster(self, key: str) -> dict[str, Any]:
        return {name.decode(): json.loads(value) for name, value in self._run(scripts.ROSTER, key)}
