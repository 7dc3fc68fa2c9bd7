"""All that coordinators and workers tell each other through Redis.

A Celery message can be neither looked up nor taken back, and is lost unseen if its worker dies.
So jobs wait here, and a Celery task is only a ticket that sends a free slot to fetch some. Spare
tickets do no harm, and missing ones are replaced. Every key expires, and any may vanish.

    waiting            zset     the tokens of the attempts that no slot has yet, by their turn
    served             string   the turn of the job taken last, at which a newcomer joins
    bell               list     wakes the slots that are waiting for a job
    attempt:TOKEN      string   WAITING and its job, then RUNNING, then DONE and its position
    cancel:TOKEN       string   asks the slot that has the attempt to stop
    outcomes:STUDY     stream   outcomes, until a coordinator has stored them
    problem:STUDY      hash     the study's problem, the id of its case, and its next turn
    roster:KIND        hash     workers and their slots; coordinators and their studies' demands
    wanted, case:ID    set, list    the cases that workers lack, and their packed bytes
"""

import functools
import json
import math
import time
import uuid
import zlib
from collections.abc import Iterable, Sequence
from typing import IO, Any, Literal
from urllib.parse import urlsplit

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from paretoq.core import codec
from paretoq.core.errors import InputError, ParetoqError
from paretoq.core.subproblem import Job, Outcome
from paretoq.workers.cluster import scripts
from paretoq.workers.cluster.scripts import KEEP_SECONDS, PREFIX, SILENCE_SECONDS

HEARTBEAT_SECONDS = 1.0
CACHE_SECONDS = 600
"""How long Redis keeps a case, or an idle study's problem. Both can be sent again."""
SOCKET_SECONDS = 5.0
SHORTEST_BLOCK_SECONDS = 0.01
"""Redis may round a shorter time to 0, which means for ever."""
LONGEST_BLOCK_SECONDS = SOCKET_SECONDS / 2
CHUNK_BYTES = 2**22
MAX_CONNECTIONS = 10_000
"""Each running study blocks one, so the client's default is too few."""

START = "0"
"""The position before all entries of a stream."""

Roster = Literal["workers", "coordinators"]


def model_of(job: Job) -> str:
    """Names what a solver builds for a job. Two models may share a name, at the cost of a load."""
    return str(zlib.crc32(f"{job.study} {job.subproblem.configuration}".encode()))


def public_url(url: str) -> str:
    """The broker's URL without its password."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"


class JobQueue:
    """Safe to share among threads. While Redis is away, each method raises `redis.RedisError`."""

    def __init__(self, url: str) -> None:
        try:
            if urlsplit(url).scheme not in ("redis", "rediss"):
                raise ValueError
            if "@" in url and "@" not in urlsplit(url).netloc:  # errors would show the password
                raise InputError("in the broker's URL, write a /, ? or # in the password as %XX")
            self._redis: Any = redis.Redis.from_url(
                url,
                socket_timeout=SOCKET_SECONDS,
                socket_connect_timeout=SOCKET_SECONDS,
                retry=Retry(NoBackoff(), 0),
                max_connections=MAX_CONNECTIONS,
            )
        except ValueError:
            raise InputError("the broker must be a URL like redis://HOST:6379/0") from None
        self._url = url
        self._script = functools.cache(self._redis.register_script)

    def _run(self, script: str, *arguments: str) -> Any:
        return self._script(script)(args=arguments)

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

    def alive(self, study: str, tokens: Iterable[str]) -> set[str]:
        return {token.decode() for token in self._run(scripts.ALIVE, study, *tokens)}

    def cancel(self, tokens: Iterable[str]) -> list[str]:
        """Ask for these attempts to stop, and return those that had not started."""
        return [token.decode() for token in self._run(scripts.CANCEL, *tokens)]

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
        return bool(self._run(scripts.PURGE, study, *tokens))

    # The worker's side

    def claim(self, seconds: float, held: Iterable[str] = ()) -> Job | None:
        """Take the job whose turn it is, or rather one of its study with a `held` model.

        Waits this long for one. The job is alive while `beat` is called.
        """
        deadline = time.monotonic() + seconds
        while (entry := self._run(scripts.CLAIM, *held)) is None:
            left = deadline - time.monotonic()
            if left < SHORTEST_BLOCK_SECONDS or not self._redis.blpop(f"{PREFIX}bell", left):
                return None
        return codec.loads(entry[entry.index(b"{") :])

    def problem(self, study: str) -> tuple[str, str]:
        """What `share_problem` was given."""
        problem, case = self._redis.hmget(f"{PREFIX}problem:{study}", "problem", "case")
        if problem is None:
            raise ParetoqError("the broker has lost the study's problem")
        return problem.decode(), case.decode()

    def beat(self, token: str) -> bool:
        """Say that an attempt runs, even if Redis has lost it. True if it should stop."""
        return bool(self._run(scripts.BEAT, token))

    def finish(self, job: Job, outcome: Outcome) -> None:
        self._run(scripts.FINISH, job.study, job.token, codec.dumps(outcome))

    # Who is there

    def announce(self, roster: Roster, name: str, value: Any) -> None:
        self._run(scripts.ANNOUNCE, roster, name, json.dumps(value))

    def leave(self, roster: Roster, name: str) -> None:
        self._redis.hdel(f"{PREFIX}roster:{roster}", name)

    def present(self, roster: Roster) -> dict[str, Any]:
        return {
            name.decode(): json.loads(value) for name, value in self._run(scripts.ROSTER, roster)
        }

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
