"""The table of contents of a stored case.

A stored case is a folder with `manifest.json` and one file of raw little-endian numbers per
array, named by its SHA-256. The manifest lists those digests, so its own digest, the case's id,
stands for all of the content.
"""

import hashlib
import json
import math
from typing import Annotated, Generic, Literal, Self, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from paretoq.problems.radiotherapy.cases.case import Angles, Geometry
from paretoq.problems.radiotherapy.cases.checks import MAX_INDEX, refusal

FORMAT = 1
MANIFEST = "manifest.json"
ID_PREFIX = "sha256:"
DIGEST = "[0-9a-f]{64}"
MAX_FRACTIONS = 1000

Integers = Literal["<i4"]
Reals = Literal["<f4", "<f8"]
Kind = TypeVar("Kind", bound=str)


class Entry(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Array(Entry, Generic[Kind]):
    digest: Annotated[str, Field(pattern=f"^{DIGEST}$")]
    dtype: Kind
    length: Annotated[int, Field(ge=0, le=MAX_INDEX)]

    @property
    def nbytes(self) -> int:
        return self.length * np.dtype(self.dtype).itemsize


class BeamEntry(Entry):
    """`doses`, `rows` and `starts` are the matrix in compressed sparse columns."""

    gantry: float
    couch: float
    doses: Array[Reals]
    rows: Array[Integers]
    starts: Array[Integers]
    layout: Array[Reals] | None = None

    @property
    def angles(self) -> Angles:
        return Angles(self.gantry, self.couch)


class Manifest(Entry):
    format: int
    voxels: Annotated[int, Field(ge=1, le=MAX_INDEX)]
    beams: Annotated[list[BeamEntry], Field(min_length=1)]
    structures: dict[Annotated[str, Field(min_length=1, max_length=200)], Array[Integers]]
    geometry: Geometry | None = None
    fractions: Annotated[int, Field(ge=2, le=MAX_FRACTIONS)] | None = None
    """The factor by which the source's doses were multiplied, if any."""
    voxel_ids: Array[Integers] | None = None
    """The voxel of each row, if each structure has rows of its own."""
    volumes: dict[str, Array[Reals]] | None = None
    """For each structure, its cm³ in each of its rows, if voxels differ."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        angles = [beam.angles for beam in self.beams]
        if angles != sorted({Angles.of(beam) for beam in angles}):
            raise ValueError("the beams must have distinct, ascending angles from 0 up to 360")
        if grid := self.geometry:
            if min(grid.shape) < 1 or math.prod(grid.shape) != self.voxels:
                raise ValueError(f"the grid {grid.shape} does not have {self.voxels} voxels")
            if not all(grid.spacing):
                raise ValueError("the grid's spacing is zero")
        if self.voxel_ids and (self.geometry or self.voxel_ids.length != self.voxels):
            raise ValueError("voxel ids must be one for each row, and cannot go with a grid")
        lengths = {name: array.length for name, array in self.structures.items()}
        if self.volumes and {name: a.length for name, a in self.volumes.items()} != lengths:
            raise ValueError("volumes must be one for each row of each structure")
        return self

    @classmethod
    def decode(cls, text: bytes, place: str) -> Self:
        try:
            fields = json.loads(text)
            version = fields["format"]
        except (ValueError, TypeError, KeyError, RecursionError):
            raise refusal(place, "the case's manifest is damaged") from None
        if version != FORMAT:
            cause = f"the case has format {version!r:.20}, but this paretoq reads format {FORMAT}"
            raise refusal(place, cause)
        return cls.checked(fields, place)

    @classmethod
    def checked(cls, fields: object, place: str) -> Self:
        try:
            return cls.model_validate(fields)
        except ValidationError as error:
            first = error.errors()[0]
            where = ".".join(["manifest", *map(str, first["loc"])])
            raise refusal(place, f"{where:.200}: {first['msg']}") from None

    def encode(self) -> bytes:
        """The canonical text. Absent fields are left out, so that new ones change no old id."""
        fields = self.model_dump(mode="json", exclude_none=True)
        return json.dumps(fields, sort_keys=True, separators=(",", ":")).encode()

    @property
    def id(self) -> str:
        return ID_PREFIX + hashlib.sha256(self.encode()).hexdigest()

    def arrays(self) -> list[Array]:
        """Every array, in the order of a packed case. Equal arrays recur, and share one file."""
        arrays: list[Array] = [self.structures[name] for name in sorted(self.structures)]
        for beam in self.beams:
            arrays += filter(None, [beam.doses, beam.rows, beam.starts, beam.layout])
        arrays += [array for _, array in sorted((self.volumes or {}).items())]
        return [*arrays, self.voxel_ids] if self.voxel_ids else arrays
