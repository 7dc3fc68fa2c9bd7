"""Running a study from Python."""

import logging
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from paretoq.coordinator.dispatch import OwnBroker, open_dispatcher
from paretoq.coordinator.runtime.coordination import run_study
from paretoq.coordinator.runtime.folder import RunFolder
from paretoq.coordinator.runtime.loop import Progress
from paretoq.coordinator.runtime.results import read_history, read_result
from paretoq.core.errors import InputError
from paretoq.db.store import Store
from paretoq.explore.origin import Origin
from paretoq.explore.result import Result
from paretoq.problems.python.model import Model
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.progress import watched_progress
from paretoq.study.reading import load_study
from paretoq.study.schema import Plan

log = logging.getLogger(__name__)


def solve(
    study: str | Path | Mapping[str, Any] | Model | object,
    workers: int | None = None,
    *,
    name: str | None = None,
    method: str | Mapping[str, Any] | None = None,
    limits: Mapping[str, Any] | None = None,
    solver: Mapping[str, Any] | None = None,
    seed: int | None = None,
    out: str | Path | None = None,
    db: str | None = None,
    broker: str | None = None,
) -> Result:
    """Compute the front of a study file or a mapping of the same shape, or of a model.

    That is a `Model`, a Pyomo model, a pymoo problem, or the path of an LP or an MPS file.

    `name`, `method`, `limits`, `solver` and `seed` are as in a study file, and override its own.

    `workers` is the number of solver processes: by default one per core, and 0 solves in this
    process. With `out`, the database and the result files are kept in that folder, and the same
    call again resumes. `db` and `broker` are URLs, as for `paretoq run`. Ctrl-C stops the study
    and returns the points found so far, with the status `paused`. What leaves the study without
    a guarantee, and the likely cause if solves keep failing, are logged as warnings at once.
    Progress shows in a terminal or a notebook.
    """
    cases = CaseStore()
    overrides = {"name": name, "method": method, "limits": limits, "solver": solver, "seed": seed}
    plan = load_study(study, cases, overrides)
    for warning in plan.warnings if plan.withdrawal else ():
        log.warning("%s", warning)
    told = {"", plan.withdrawal}

    with watched_progress(f"{plan.study.name} ({plan.method})") as show:

        def watch(progress: Progress) -> None:
            show(progress.stats, progress.quality, progress.running, progress.note)
            if progress.note not in told:
                told.add(progress.note)
                log.warning("%s", progress.note)

        return run_plan(plan, cases, workers, None if out is None else Path(out), db, broker, watch)


def run_plan(
    plan: Plan,
    cases: CaseStore,
    workers: int | None,
    out: Path | None,
    db: str | None,
    broker: str | OwnBroker | None,
    watch: Callable[[Progress], None] | None = None,
) -> Result:
    if workers is not None and workers < 0:
        raise InputError(f"workers must be 0 or more, not {workers}")
    plan.study.problem.check_reach(workers, str(broker or ""))  # before anything is stored
    with ExitStack() as stack:
        path = out or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="paretoq-")))
        folder = stack.enter_context(closing(RunFolder(path, plan)))
        store = stack.enter_context(closing(Store(db or folder.database_url)))
        stop = stack.enter_context(_stop_on_signals())
        dispatcher = stack.enter_context(closing(open_dispatcher(broker, workers, cases)))
        study = folder.enrol(store)
        run_study(store, study, dispatcher, stop, sole=True, watch=watch)
        result = read_result(store, study, folder.plan)
        result._origin = origin = Origin(
            plan.study.problem, cases, read_history(store, study, folder.plan)
        )
        if out is not None:
            folder.write(result, origin)
        return result


@contextmanager
def _stop_on_signals() -> Iterator[threading.Event]:
    """The first Ctrl-C, SIGTERM or hangup ends the run and its solves; a second acts as usual."""
    stop = threading.Event()
    in_main_thread = threading.current_thread() is threading.main_thread()
    numbers: tuple[int, ...] = (signal.SIGINT, signal.SIGTERM) if in_main_thread else ()
    if in_main_thread and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:  # not under nohup
        numbers += (signal.SIGHUP,)
    usual = {number: signal.getsignal(number) or signal.SIG_DFL for number in numbers}

    def restore() -> None:
        for number, handler in usual.items():
            signal.signal(number, handler)

    def on_signal(*_: Any) -> None:
        stop.set()
        restore()

    for number in numbers:
        signal.signal(number, on_signal)
    try:
        yield stop
    finally:
        restore()
