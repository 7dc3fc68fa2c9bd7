"""The registry of the kinds of problem."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Union

from pydantic import Discriminator, Tag

from paretoq.core.errors import InputError
from paretoq.problems.algebraic.importing.problem import FileProblem
from paretoq.problems.algebraic.problem import AlgebraicProblem
from paretoq.problems.base import Problem
from paretoq.problems.python.problem import PythonProblem
from paretoq.problems.radiotherapy.problem import RadiotherapyProblem

KINDS: dict[str, type[Problem]] = {
    "algebraic": AlgebraicProblem,
    "radiotherapy": RadiotherapyProblem,
    "python": PythonProblem,
    "file": FileProblem,
}


def kind_of(section: Any) -> type[Problem]:
    """Of plain data. Validating it reports a kind that does not exist."""
    return KINDS.get(str(_tag(section))) or KINDS[_tag({})]


def _tag(section: Any) -> Any:
    """A section that names no kind is of the first."""
    fields = section if isinstance(section, Mapping) else getattr(section, "__dict__", {})
    return fields.get("kind", next(iter(KINDS)))


def section_of(value: Any) -> dict[str, Any] | None:
    """The section that a Python object stands for, if it is a problem of any kind."""
    return next(filter(None, (kind.of_object(value) for kind in KINDS.values())), None)


def load_into(model: Any, x: Mapping[str, Any], labels: Mapping[str, Any]) -> None:
    if not any(kind.load_into(model, x, labels) for kind in KINDS.values()):
        raise InputError(f"a solution cannot be loaded into a {type(model).__name__}")


if TYPE_CHECKING:
    AnyProblem = Problem
else:
    _tagged = tuple(Annotated[kind, Tag(name)] for name, kind in KINDS.items())
    AnyProblem = Annotated[Union[_tagged], Discriminator(_tag)]  # noqa: UP007
