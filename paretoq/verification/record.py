"""What a run has left behind: its result files, and its plan, journal and solutions."""

import fcntl
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import sqlalchemy as sa
from pydantic import BaseModel, ValidationError

from paretoq.coordinator.engine.requested import RequestedSolves
from paretoq.coordinator.runtime.folder import database_url, read_marker
from paretoq.coordinator.runtime.rechecks import standing
from paretoq.core.errors import Fault, InputError
from paretoq.core.subproblem import Groups, Outcome, Solution, Subproblem, Vector, WeightedSum
from paretoq.db import tables
from paretoq.db.database import DatabaseUnavailable
from paretoq.db.store import Store, UnknownStudy
from paretoq.explore.result import Result
from paretoq.problems.base import Problem
from paretoq.problems.evaluation import Evaluator
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.methods import METHODS

if TYPE_CHECKING:
    from paretoq.verification.methods.base import Claims

Details = TypeVar("Details", bound=BaseModel)

_DAMAGE = (ValueError, KeyError, TypeError, sa.exc.DatabaseError)


class Refuted(Exception):
    """A check has failed, for this reason."""


@dataclass(frozen=True, eq=False)
class Solve:
    """A subproblem with its final outcome."""

    asked: Subproblem
    outcome: Outcome

    @property
    def id(self) -> int:
        return self.asked.id

    @property
    def f(self) -> Vector:
        assert self.outcome.f is not None
        return self.outcome.f

    @property
    def is_relaxation(self) -> bool:
        """It has all the beams that a search chooses from, so its point is no plan of the study."""
        return self.asked.tag.get("role") == "all beams"

    @property
    def requested(self) -> bool:
        """Whether a user asked for it, unknown to the method."""
        return RequestedSolves.owns(self.asked)


class Record:
    def __init__(self, folder: Path, result: Result, store: Store, study: str) -> None:
        self.folder, self.result, self.store, self.study = folder, result, store, study
        self.plan = store.plan(study)
        self.options = self.plan.study.method
        self.claims: Claims = METHODS[self.plan.method].load("claims")()
        self.summary = store.summary(study)
        """What the coordinator concluded. It is compared with the result, and proves nothing."""
        query = sa.select(tables.studies.c.forgiven).filter_by(id=study)
        with store.database.read() as connection:
            forgiven = connection.execute(query).scalar_one()
        self.solves = [
            Solve(entry.subproblem, entry.body)
            for entry in standing(store.journal(study))
            if entry.subproblem is not None and isinstance(entry.body, Outcome)
            if entry.position > forgiven or entry.body.status != "failed"
        ]
        """In the journal's order, without what a resumption has tried again or refuted."""
        self.solves = list(filter(None, map(self._as_it_counts, self.solves)))
        self.solved = {s.id: s for s in self.solves if s.outcome.status == "solved"}

        self.problem: Problem = self.plan.study.problem
        """What to evaluate. For a Python model, it names the one that the user has allowed."""

    def _as_it_counts(self, solve: Solve) -> Solve | None:
        """Of a local solve in a study that went on with global ones, only the point is left."""
        asked, outcome = solve.asked, solve.outcome
        if solve.requested or not self.plan.keeps_only_the_point(asked):
            return solve
        if outcome.f is None:
            return None
        nothing = WeightedSum(np.zeros(len(asked.groups or outcome.f)))
        return Solve(replace(asked, scalarization=nothing, tag={}), Outcome("solved", outcome.f))

    @cached_property
    def evaluator(self) -> Evaluator:
        return self.problem.evaluator(CaseStore())

    @property
    def has_crashed(self) -> bool:
        """Whether the coordinator met an error, and returned the journal's points as they are."""
        return self.result.status == "failed" and self.result.quality.scale is None

    @cached_property
    def groups(self) -> Groups | None:
        """The sums that the method has worked on, if objectives were merged."""
        if self.has_crashed:
            return None
        return next((s.asked.groups for s in reversed(self.solves) if s.asked.groups), None)

    @cached_property
    def returned(self) -> list[Solve]:
        return [self.solved[point.id] for point in self.result.points]

    def solution(self, solve: Solve) -> Solution:
        with reading(self.folder):
            return self.store.solution(self.study, solve.id)

    def details(self, shape: type[Details]) -> Details:
        try:
            return shape.model_validate(self.result.details)
        except ValidationError as error:
            first = error.errors()[0]
            raise Refuted(f"details.{'.'.join(map(str, first['loc']))}: {first['msg']}") from None


@contextmanager
def open_record(folder: Path, db: str | None) -> Iterator[Record]:
    """Raises InputError if the folder or the database cannot be read, now or later."""
    if not folder.is_dir():
        raise _refusal(folder, "there is no such folder")
    if (marker := read_marker(folder)) is None:
        raise _refusal(folder, "this is not an output folder of 'paretoq run': it has no run.json")
    with ExitStack() as stack:
        _keep_runs_out(folder, stack)
        result = Result.load(folder)
        try:
            store = stack.enter_context(closing(Store(_harmless_url(folder, db, stack))))
            with reading(folder):
                record = Record(folder, result, store, marker["study"])
            yield record
        except UnknownStudy:
            cause = "its study is not in that database; give the run's --db"
            raise _refusal(folder, cause) from None
        except DatabaseUnavailable as error:
            raise InputError(str(error)) from error


@contextmanager
def reading(folder: Path) -> Iterator[None]:
    """Around whatever decodes the database's rows."""
    try:
        yield
    except _DAMAGE as error:
        cause = str(error).partition("\n")[0]
        raise _refusal(folder, f"its database is damaged: {cause}") from error


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def are_close(claimed: Any, found: Any, relative: float, absolute: Any = 0.0) -> bool:
    """Whether two arrays have the same shape and nearly the same numbers."""
    same_shape = np.shape(claimed) == np.shape(found)
    return same_shape and bool(np.isclose(claimed, found, relative, absolute).all())


def _keep_runs_out(folder: Path, stack: ExitStack) -> None:
    try:
        lock = stack.enter_context((folder / ".lock").open())
        fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        raise _refusal(folder, "its study is still running") from None
    except OSError:
        pass  # a copy of the folder need not have the lock


def _harmless_url(folder: Path, db: str | None, stack: ExitStack) -> str:
    """SQLite writes beside any file that it opens, so one in the folder is read from a copy."""
    url = db or database_url(folder)
    if not url.startswith("sqlite:///"):
        return url
    file = Path(sa.make_url(url).database or "")
    if not file.is_file():
        raise _refusal(file, "there is no such database; if the run had --db, give the same")
    if not file.resolve().is_relative_to(folder.resolve()):
        return url
    scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="paretoq-")))
    try:
        shutil.copyfile(file, scratch / "study.db")
        if (log := file.with_name(f"{file.name}-wal")).exists():
            shutil.copyfile(log, scratch / "study.db-wal")
    except OSError as error:
        raise _refusal(file, f"cannot make a copy to read: {error.strerror}") from error
    return database_url(scratch)


def _refusal(path: Path, message: str) -> InputError:
    return InputError(Fault(message, file=str(path)))
