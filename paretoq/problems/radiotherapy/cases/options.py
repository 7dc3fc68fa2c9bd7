"""The choices that a user has when a case is imported."""

from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from paretoq.core.errors import InputError, suggestion
from paretoq.problems.radiotherapy.cases.manifest import MAX_FRACTIONS


class ImportOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    fractions: Annotated[int, Field(ge=1, le=MAX_FRACTIONS)] | None = None
    """The factor on every dose. None: the number of fractions that the case states, or 1."""
    priorities: bool = False
    """Whether structures lose the voxels that they share with those of higher priority."""

    @classmethod
    def checked(cls, fields: dict[str, Any]) -> Self:
        try:
            return cls.model_validate(fields)
        except ValidationError as error:
            first = error.errors()[0]
        name, known = str(first["loc"][0]), list(cls.model_fields)
        if name not in known:
            hint = suggestion(name, known) or f"; there are {' and '.join(known)}"
            raise InputError(f"a case has no option '{name}'{hint}")
        raise InputError(f"{name} {first['msg'].removeprefix('Input ')}")
