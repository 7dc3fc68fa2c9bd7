"""What every part of the study's schema has in common."""

from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic.json_schema import GenerateJsonSchema


class Section(BaseModel):
    """A part of a study: immutable, and a key that it does not know is an error."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )
    TELLTALE: ClassVar[str] = ""
    """Among sections that differ by their `kind`: a key that only this one has."""
    FREE_FORM: ClassVar[tuple[str, ...]] = ()
    """The keys under which a mapping may stand that is replaced before validation."""

    @classmethod
    def tidied(cls, data: dict[str, Any]) -> dict[str, Any]:
        """With the other ways of writing its values taken in."""
        return data

    @classmethod
    def fits(cls, data: Any) -> bool:
        try:
            cls.model_validate(data)
        except ValidationError:
            return False
        return True


class _Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def plain_schema(model: type[BaseModel]) -> dict[str, Any]:
    """Its JSON Schema, without a title on each field."""
    return model.model_json_schema(schema_generator=_Generator)


def file_schema(key: str, others: dict[str, Any]) -> dict[str, Any]:
    """The JSON Schema of a mapping that names a file under this key."""
    properties = {key: {"type": "string"}, **others}
    return {
        "type": "object",
        "properties": properties,
        "required": [key],
        "additionalProperties": False,
    }
