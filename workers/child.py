"""The main program of a solver process: jobs in, outcomes out, over one inherited socket.

Each message is codec text. The process sends an empty message when it is ready, and one outcome
for each request. An empty message, or the socket's closing, cancels the job in hand. A
request may announce a parcel: one further message, with which the parent hands over a Python model.
"""

import pkgutil
import sys
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path

from paretoq.core.processes import die_with, volunteer


def _serve(connection: Connection, cases_root: Path, executor_name: str) -> None:
    # Imported late, so that a parent's death during these slow imports is noticed.
    from pydantic import TypeAdapter

    import paretoq.core.subproblem  # noqa: F401  (registers the records that the codec decodes)
    from paretoq.core import codec
    from paretoq.problems.base import Problem
    from paretoq.problems.kinds import AnyProblem
    from paretoq.problems.radiotherapy.cases.store import CaseStore

    executor = pkgutil.resolve_name(executor_name)(CaseStore(cases_root))
    adapter: TypeAdapter[Problem] = TypeAdapter(AnyProblem)
    problems: dict[str, Problem] = {}
    connection.send_bytes(b"")
    while True:
        message = connection.recv_bytes()
        if not message:  # a cancellation that crossed its job's outcome
            continue
        request = codec.loads(message)
        job = request["job"]
        problems.pop(request.get("forget"), None)
        if "problem" in request:
            problems[job.study] = adapter.validate_python(codec.loads(request["problem"]))
        if request["parcel"]:
            problems[job.study].unpack(connection.recv_bytes())
        outcome = executor.run(problems[job.study], job, connection.poll)
        connection.send_bytes(codec.dumps(outcome).encode())


if __name__ == "__main__":
    parent, descriptor, cases_root, executor_name = sys.argv[1:]
    die_with(int(parent))
    volunteer()
    with suppress(EOFError, ConnectionError):
        _serve(Connection(int(descriptor)), Path(cases_root), executor_name)
