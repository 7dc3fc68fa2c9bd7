"""What results, pages and navigation read from the database, mostly within a sandbox."""

from contextlib import closing
from functools import lru_cache
from pathlib import Path
from typing import Literal

import numpy as np

from paretoq.coordinator.runtime.results import point_fields, read_history, read_result
from paretoq.core.errors import Fault, InputError
from paretoq.db.store import Store
from paretoq.explore.navigation.mixing import realized
from paretoq.explore.navigation.models import Choice
from paretoq.explore.origin import Origin
from paretoq.explore.view.pictures import page, to_json
from paretoq.problems.radiotherapy.cases.store import CaseStore

Part = Literal["json", "csv", "front", "page"]

_KEPT_STUDIES = 4


def read_part(store: Store, study: str, part: Part) -> bytes:
    """The result, or as JSON no more of it than navigation needs, or what its page shows."""
    plan = store.plan(study)
    result = read_result(store, study, plan)
    if part in ("json", "csv"):
        return (result.to_csv() if part == "csv" else result.to_json()).encode()
    if part == "page":
        return to_json(page(result, read_history(store, study, plan))).encode()
    points = [point.model_copy(update={"x": {}}) for point in result.points]
    front = result.model_copy(update={"points": points, "details": {}})
    return front.model_dump_json(exclude={"points": {"__all__": {"structures", "goals"}}}).encode()


def open_and_read_part(db: str, study: str, part: Part) -> bytes:
    with closing(_store(db)) as store:
        return read_part(store, study, part)


def evaluate(
    db: str, root: str, study: str, text: str, top: float | None, z: float | None
) -> bytes:
    """A choice, from JSON to JSON, with its variables and true values.

    With the `top` of a dose scale, it also has the `slice` nearest to z, if the case has slices.
    """
    choice = Choice.model_validate_json(text)
    origin, ids = _origin(db, root, study), [share.id for share in choice.points]
    with closing(_store(db)) as store:
        stored = store.points(study, ids)
    if set(stored) != set(ids) or len({each["configuration"] for each in stored.values()}) != 1:
        raise InputError(Fault("these are not points of one configuration", "points"))
    signs = np.array([objective.sign for objective in origin.problem.objectives])
    points = {key: point_fields(origin.problem, signs, each) for key, each in stored.items()}
    choice = choice.model_copy(update={"configuration": points[ids[0]]["configuration"]})
    choice = realized(choice, {key: each["x"] for key, each in points.items()}, origin.evaluator)
    answer = choice.model_dump(mode="json")
    if top is not None and origin.has_slices:
        answer["slice"] = vars(origin.section(choice, top, z))
    return to_json(answer).encode()


@lru_cache(1)
def _store(db: str) -> Store:
    """Migrations are looked for once. Each task closes it, so that no connection stays open."""
    return Store(db)


@lru_cache(_KEPT_STUDIES)
def _origin(db: str, root: str, study: str) -> Origin:
    with closing(_store(db)) as store:
        return Origin(store.plan(study).study.problem, CaseStore(Path(root)))
