"""The output folder of `paretoq run`: one study's database and result files."""

import fcntl
import json
import os
import uuid
from pathlib import Path
from typing import Any

from sqlalchemy import URL

from paretoq.core.errors import Fault, InputError
from paretoq.db.store import Store, UnknownStudy
from paretoq.explore.origin import Origin
from paretoq.explore.report import report
from paretoq.explore.result import Result
from paretoq.study.schema import Plan, Study

_MARKER = "run.json"
_AMENDABLE: Any = {
    "limits": True,
    "method": {"tolerance", "spacing", "points", "memory_mb"},
    # A Python model is known by its outputs, whatever it is called and wherever it lies.
    "problem": {"search": {"max_configurations", "bound"}, "model": True, "folder": True},
}


class RunFolder:
    """Held by one process at a time, and only ever for one study."""

    def __init__(self, path: Path, plan: Plan) -> None:
        self.path, self.plan = path, plan
        self.database_url = database_url(path)
        try:
            path.mkdir(parents=True, exist_ok=True)
            self._lock = (path / ".lock").open("w")
        except OSError as error:
            raise self._refusal(f"cannot use it as the output folder: {error.strerror}") from error
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.close()
            raise self._refusal("another paretoq process is running in this folder") from None
        except OSError as error:  # as on a Lustre that is mounted without `flock`
            self.close()
            cause = f"its file system has no locks ({error.strerror}); choose another with --out"
            raise self._refusal(cause) from None

    def close(self) -> None:
        self._lock.close()

    def enrol(self, store: Store) -> str:
        """Queue the study in the store, new or to go on, and return its id."""
        marker = read_marker(self.path)
        if marker is None:
            # Written first, so that no crash can leave a study that the folder does not know of.
            marker = {"format": 1, "study": uuid.uuid4().hex, "stored": False}
            self._write(_MARKER, json.dumps(marker))
        try:
            held = store.plan(marker["study"])
        except UnknownStudy:
            if marker["stored"]:
                raise self._refusal(
                    f"its study is not in the database {store.database.name}. Give the same --db "
                    "as before, or another folder"
                ) from None
            store.create(self.plan, marker["study"])
        else:
            self._check_same(held)
            store.reopen(marker["study"], self.plan)
        self._write(_MARKER, json.dumps(marker | {"stored": True}))
        return marker["study"]

    def write(self, result: Result, origin: Origin) -> None:
        self._write("result.json", result.to_json() + "\n")
        self._write("front.csv", result.to_csv())
        self._write("report.html", report(result, origin))

    def _check_same(self, held: Plan) -> None:
        differences = _differences(held.study, self.plan.study)
        if held.is_proved_by(self.plan):
            differences = [field for field in differences if field != "solver"]
        if differences:
            raise self._refusal(
                f"it holds another study, '{held.study.name}', which differs in "
                f"{', '.join(differences)}. Only the limits and the accuracy may change between "
                "runs, and a local study may go on with `backend: scip`: choose another folder "
                "with --out"
            )
        self.plan = held.amended(self.plan)

    def _write(self, name: str, text: str) -> None:
        """Replace a file in one step, so that a crash leaves the old one or the new."""
        partial = self.path / f".{name}.partial"
        try:
            with partial.open("w", encoding="utf-8") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(self.path / name)
        except OSError as error:
            raise self._refusal(f"cannot write {name}: {error.strerror}") from error

    def _refusal(self, message: str) -> InputError:
        return InputError(Fault(message, file=str(self.path)))


def _differences(held: Study, given: Study) -> list[str]:
    """The fields that keep one study from going on from the other's outcomes."""
    old, new = (study.model_dump(mode="json", exclude=_AMENDABLE) for study in (held, given))
    fields = []
    for section in (name for name in new if old[name] != new[name]):
        if section in ("problem", "method"):
            changed = (key for key, value in new[section].items() if old[section].get(key) != value)
            fields += [f"{section}.{key}" for key in changed]
        else:
            fields.append(section)
    return [field.replace("problem.outputs", "the model's values") for field in fields]


def database_url(folder: Path) -> str:
    return URL.create("sqlite", database=str(folder.resolve() / "study.db")).render_as_string()


def read_marker(folder: Path) -> dict[str, Any] | None:
    """What a folder says of its study: `study` is the id. None if it has none yet."""
    path = folder / _MARKER
    if not path.exists():
        return None
    try:
        marker = json.loads(path.read_bytes())
        return {"format": marker["format"], "study": marker["study"], "stored": marker["stored"]}
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(Fault("this file is damaged, or not paretoq's", file=str(path))) from error
