"""A case on its way through Redis, which holds only a megabyte of it at a time.

wanted         hash    the requests that no coordinator has taken, and their cases
offered:CASE   string  there while some coordinator can send this case
transfer:ID    list    the next chunks for a request, and at last an end or an error
"""

import time
import uuid
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import IO

import redis

from paretoq.core.errors import WorkerUnfit
from paretoq.workers.cluster.job_queue import HEARTBEAT_SECONDS, JobQueue
from paretoq.workers.cluster.scripts import PREFIX, SILENCE_SECONDS

CHUNK_BYTES = 2**18
WINDOW = 4
"""The chunks of one transfer that may lie in Redis."""
STALL_SECONDS = 2 * SILENCE_SECONDS

_WANTED = f"{PREFIX}wanted"
_DATA, _END, _ERROR = b"+", b".", b"-"
_PAUSE_SECONDS = 0.005


def receive_case(
    queue: JobQueue, case: str, target: IO[bytes], cancelled: Callable[[], bool]
) -> bool:
    """Ask for a packed case, and copy it. False if cancelled. Raises WorkerUnfit."""
    client, request, heard = queue.redis, uuid.uuid4().hex, time.monotonic()
    try:
        client.pipeline().hset(_WANTED, request, case).expire(_WANTED, STALL_SECONDS).execute()
        while not cancelled():
            if reply := client.blpop(f"{PREFIX}transfer:{request}", HEARTBEAT_SECONDS):
                kind, data, heard = reply[1][:1], reply[1][1:], time.monotonic()
                if kind == _END:
                    return True
                if kind == _ERROR:
                    raise WorkerUnfit(f"the coordinator cannot send a case: {data.decode()}")
                target.write(data)
            elif client.hexists(_WANTED, request) and client.exists(f"{PREFIX}offered:{case}"):
                heard = time.monotonic()  # other workers have their turn
                client.expire(_WANTED, STALL_SECONDS)
            elif time.monotonic() - heard > STALL_SECONDS:
                raise WorkerUnfit(
                    "a case does not arrive through the broker, which may be out of memory; "
                    "give the worker --server"
                )
        return False
    finally:
        with suppress(redis.RedisError):
            client.hdel(_WANTED, request)
            client.delete(f"{PREFIX}transfer:{request}")


def take_requests(queue: JobQueue, cases: Collection[str], most: int) -> dict[str, str]:
    """Offer these cases, and take some of the requests for them: each one's id and case."""
    for case in cases:
        queue.redis.set(f"{PREFIX}offered:{case}", 1, ex=SILENCE_SECONDS)
    wanted = {key.decode(): case.decode() for key, case in queue.redis.hgetall(_WANTED).items()}
    ours = [request for request, case in wanted.items() if case in cases][:most]
    return {request: wanted[request] for request in ours if queue.redis.hdel(_WANTED, request)}


class Sender:
    """The file into which a coordinator packs a case. Raises TimeoutError if nobody reads it."""

    def __init__(self, queue: JobQueue, request: str, given_up: Callable[[], bool]) -> None:
        self._client, self._key = queue.redis, f"{PREFIX}transfer:{request}"
        self._given_up = given_up
        self._buffer = bytearray()

    def write(self, data: bytes) -> int:
        self._buffer += data
        while len(self._buffer) >= CHUNK_BYTES:
            self._push(_DATA + self._buffer[:CHUNK_BYTES])
            del self._buffer[:CHUNK_BYTES]
        return len(data)

    def finish(self) -> None:
        self._push(_DATA + self._buffer)
        self._push(_END)

    def fail(self, cause: str) -> None:
        self._client.delete(self._key)
        self._push(_ERROR + cause.encode(errors="replace"))

    def _push(self, chunk: bytes) -> None:
        deadline, cause = time.monotonic() + SILENCE_SECONDS, "the worker has stopped reading it"
        while time.monotonic() < deadline and not self._given_up():
            try:
                if self._client.llen(self._key) < WINDOW:
                    self._client.rpush(self._key, chunk)
                    self._client.expire(self._key, STALL_SECONDS)
                    return
            except redis.OutOfMemoryError:
                cause = "the broker is out of memory"
            time.sleep(_PAUSE_SECONDS)
        self._given_up = lambda: True  # gzip writes again as it closes
        raise TimeoutError(cause)
