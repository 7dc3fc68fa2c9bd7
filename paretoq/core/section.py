"""What every part of the study's schema has in common."""

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    """A part of a study: immutable, and a key that it does not know is an error."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )
