"""Finding the model that a problem names, if this process may run it.

Nothing is imported by default. A model runs if its study was read from the user's own file or
mapping (`trust`, `hold`), if the parent process hands it over (`pack`, `unpack`), or if the
operator lists it in PARETOQ_MODELS. A problem from a database or a broker grants nothing itself.
"""

import importlib
import linecache
import os
import pickle
import sys
import uuid
import weakref
from functools import reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cloudpickle

from paretoq.core.errors import Fault, InputError, ModelError, suggestion
from paretoq.problems.python.model import Model
from paretoq.problems.python.tracebacks import own_traceback

if TYPE_CHECKING:
    from paretoq.problems.python.problem import PythonProblem

ALLOW_LIST = "PARETOQ_MODELS"

_OBJECT = "<object>:"

_trusted: set[tuple[str, str | None]] = set()
_objects: weakref.WeakValueDictionary[str, Any] = weakref.WeakValueDictionary()
_parcels: dict[str, bytes] = {}
_searched: list[str] = []  # the study's folder that was last added to the import path


def is_model(value: Any) -> bool:
    return isinstance(value, Model) or _is_pymoo(value)


def is_model_name(name: str) -> bool:
    module, _, attribute = name.partition(":")
    return all(part.isidentifier() for part in (*module.split("."), *attribute.split(".")))


def is_object(problem: "PythonProblem") -> bool:
    """Whether the model exists only in the memory of the process that was given it."""
    return problem.model.startswith(_OBJECT)


def allow(entries: list[str]) -> None:
    """Set the operator's list, for this process and all that it starts."""
    names = " ".join(entries).replace(",", " ").split()
    for name in names:
        if not is_model_name(name):
            raise InputError(Fault(f"'{name}' is not like package.module:name", "--allow-model"))
    os.environ[ALLOW_LIST] = " ".join(names)


def is_allowed(name: str) -> bool:
    return name in os.environ.get(ALLOW_LIST, "").replace(",", " ").split()


def refusal(name: str) -> str:
    return f"'{name}' is not allowed here; the operator can allow it with --allow-model"


def trust(name: str, folder: str | None) -> None:
    """Let this process import a model, also from that folder."""
    _trusted.add((name, folder))


def trusted_models() -> list[str]:
    return sorted({name for name, _ in _trusted})


def hold(source: Any) -> str:
    """A name for a model or its factory, good for as long as somebody else keeps the object."""
    name = _OBJECT + uuid.uuid4().hex
    _objects[name] = source
    return name


def keep_with(problem: "PythonProblem") -> None:
    """Keep a problem's object, if it has one, for as long as the problem lives."""
    weakref.finalize(problem, lambda _: None, _objects.get(problem.model))


def pack(problem: "PythonProblem") -> bytes | None:
    if not is_object(problem):
        return b"" if (problem.model, problem.folder) in _trusted else None
    if problem.model not in _objects:
        return None
    # A notebook's cells are in no file, and tracebacks would lack their lines.
    cells = {name: entry for name, entry in linecache.cache.items() if entry[1:2] == (None,)}
    try:
        return cloudpickle.dumps((_objects[problem.model], cells))
    except Exception as error:
        raise InputError(
            f"the model cannot be copied to the solver processes ({error}). Give workers=0, or "
            "give a function that builds it: {'problem': {'kind': 'python', 'model': build}}"
        ) from None


def unpack(problem: "PythonProblem", parcel: bytes) -> None:
    if is_object(problem):
        _parcels[problem.model] = parcel
    else:
        trust(problem.model, problem.folder)


def load_model(problem: "PythonProblem") -> Model:
    """Raises ModelError."""
    try:
        source = _object(problem.model) if is_object(problem) else _imported(problem)
        if callable(source) and not is_model(source):
            source = source(**problem.arguments)
        elif problem.arguments:
            raise ModelError("'arguments' are for a function that builds a model, and this is none")
        if _is_pymoo(source):
            return Model.from_pymoo(source)
    except ModelError:
        raise
    except (Exception, SystemExit) as error:
        raise ModelError(f"the model cannot be built:\n{own_traceback(error)}") from None
    if not isinstance(source, Model):
        found = type(source).__name__
        raise ModelError(f"expected a paretoq.Model or a pymoo problem, but got {found}")
    return source


def _is_pymoo(value: Any) -> bool:
    return any(base.__module__ == "pymoo.core.problem" for base in type(value).__mro__)


def _object(name: str) -> Any:
    if name in _parcels:
        source, cells = pickle.loads(_parcels[name])
        linecache.cache.update(cells)
        return source
    if name not in _objects:
        raise ModelError("the model was given to paretoq.solve as an object, and is not at hand")
    return _objects[name]


def _imported(problem: "PythonProblem") -> Any:
    name = problem.model
    module_name, _, attribute = name.partition(":")
    is_trusted = (name, problem.folder) in _trusted
    if not is_trusted and not is_allowed(name):
        raise ModelError(refusal(name))
    if not is_model_name(name):
        raise ModelError(f"must be written as package.module:name, not '{name}'")
    folder = problem.folder if is_trusted else None
    package = module_name.partition(".")[0]
    if folder:
        _search(folder)
    try:
        module = importlib.import_module(module_name)
    except ModuleNotFoundError as error:
        if not f"{module_name}.".startswith(f"{error.name}."):
            raise
        beside = [path.stem for path in Path(folder).glob("*.py")] if folder else []
        where = "beside the study or on the import path" if folder else "on the import path"
        hint = suggestion(module_name, beside)
        raise ModelError(f"there is no module '{module_name}' {where}{hint}") from None
    if folder and Path(folder, f"{package}.py").is_file() and not _is_from(package, folder):
        raise ModelError(f"{package}.py is hidden by another module of that name; rename it")
    try:
        return reduce(getattr, attribute.split("."), module)
    except AttributeError:
        hint = suggestion(attribute, dir(module))
        raise ModelError(f"the module '{module_name}' has no '{attribute}'{hint}") from None


def _search(folder: str) -> None:
    """Put a study's folder last on the import path, instead of another's with the same names."""
    importlib.invalidate_caches()
    if folder in _searched:
        return
    if _searched:
        earlier = _searched.pop()
        sys.path[:] = [entry for entry in sys.path if entry != earlier]
        for name in [name for name in list(sys.modules) if _is_from(name, earlier)]:
            del sys.modules[name]
    if not any(str(Path(entry).resolve()) == folder for entry in sys.path):
        sys.path.append(folder)
        _searched.append(folder)


def _is_from(name: str, folder: str) -> bool:
    file = getattr(sys.modules.get(name), "__dict__", {}).get("__file__")
    top = Path(folder, name.partition(".")[0])
    return isinstance(file, str) and (file == f"{top}.py" or Path(file).is_relative_to(top))
