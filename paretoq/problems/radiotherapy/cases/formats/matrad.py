"""Workspaces of matRad (Wieser et al., 2017): `dij` and `cst`, with `stf`, `pln` and `ct`.

pyRadPlan exports the same variables, but counts beams and rays from 0.
"""

import math
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.sparse import hstack

from paretoq.problems.radiotherapy.cases.case import Angles, Beam, Case, Geometry
from paretoq.problems.radiotherapy.cases.checks import MAX_INDEX, refusal
from paretoq.problems.radiotherapy.cases.formats import pyradplan
from paretoq.problems.radiotherapy.cases.formats.matlab import Value, open_matlab
from paretoq.problems.radiotherapy.cases.manifest import MAX_FRACTIONS
from paretoq.problems.syntax.parser import normal_name

VARIABLES = ("dij", "cst", "stf", "pln", "ct")
NAME, VOXELS, PROPERTIES, OBJECTIVES = 1, 3, 4, 5
"""The columns of `cst`, from 0."""
UNEVENNESS = 0.1
"""The share by which a grid's steps may differ, as rounded slice positions do."""
BIOLOGICAL_MATRICES = ("mAlphaDose", "mSqrtBetaDose", "alphaDose", "sqrtBetaDose")
"""The fields of `dij` for the linear-quadratic model, as matRad and pyRadPlan name them."""


class MatradCase(Case):
    """The nominal scenario's physical dose per fraction, with the structures on the dose grid."""

    def __init__(self, source: Path, files: list[Path], priorities: bool = False) -> None:
        self._variables = variables = read_workspace(source, files)
        dij = variables["dij"]
        self._matrix = dij["physicalDose"].item(0)
        self.voxels, beamlets = self._matrix.matrix_shape()
        self.fractions = _fractions(variables)
        self.has_biological_dose = _has_biological_dose(dij)

        angles = _beam_angles(variables)
        self._first_number = first = 0 if 0 in dij["beamNum"].vector() else 1
        self._beam_of_column = dij["beamNum"].indices(len(angles), "beam numbers", first)
        if len(self._beam_of_column) != beamlets:
            raise dij["beamNum"].refusal(f"must have a number for each of {beamlets} beamlets")
        self._numbers: dict[Angles, int] = {}
        for number in np.unique(self._beam_of_column).tolist():
            if (twin := self._numbers.setdefault(angles[number], number)) != number:
                cause = f"beams {twin + 1} and {number + 1} are both at {angles[number]}"
                raise refusal(dij.place, f"{cause}, but beams are told apart by their angles")
        self.beams = tuple(sorted(self._numbers))
        places = np.zeros(len(angles), np.int32)
        places[[self._numbers[beam] for beam in self.beams]] = np.arange(len(self.beams))
        self.beam_of_column = places[self._beam_of_column]

        ct_grid, self.geometry = _grids(variables)
        if self.geometry and math.prod(self.geometry.shape) != self.voxels:
            cause = f"has {self.voxels} rows, but the dose grid is {self.geometry.shape}"
            raise self._matrix.refusal(cause)
        self._shuffled_grid = None
        if self.geometry and "doseGrid" in dij:
            may_be_shuffled = pyradplan.lists_x_first(dij["doseGrid"], "dimensions")
            if may_be_shuffled and pyradplan.is_shuffled(self._matrix, self.geometry):
                self._shuffled_grid = self.geometry
        self._rows = self._read_structures(variables["cst"], ct_grid)
        if priorities:
            self._rows = _without_overlap(variables["cst"], self._rows)
        self.structures = tuple(self._rows)

    def beam(self, angles: Angles) -> Beam:
        number = self._numbers[angles]
        columns = np.flatnonzero(self._beam_of_column == number)
        breaks = [0, *np.flatnonzero(np.diff(columns) > 1) + 1, len(columns)]
        place = f"{self._matrix.place}, beam {angles}"
        runs = [
            self._matrix.columns(columns[first], columns[stop - 1] + 1, place)
            for first, stop in pairwise(breaks)
        ]
        dose = runs[0] if len(runs) == 1 else hstack(runs, format="csc")
        if self._shuffled_grid:
            dose = pyradplan.unshuffled(dose, self._shuffled_grid)
        return Beam(dose, self._layout(number, columns))

    def _layout(self, number: int, columns: np.ndarray) -> np.ndarray | None:
        """The rays' positions, unless several beamlets share a ray, as particles' energies do."""
        dij, stf = self._variables["dij"], self._variables.get("stf")
        if stf is None or "ray" not in stf.item(number) or "rayNum" not in dij:
            return None
        rays = stf.item(number)["ray"]
        used = dij["rayNum"].finite(len(self._beam_of_column))[columns]
        if len(set(used)) < len(used) or not len(rays) or "rayPos_bev" not in rays.item(0):
            return None
        first = self._first_number
        return np.array([rays.item(int(ray) - first)["rayPos_bev"].finite(3)[::2] for ray in used])

    def _read_structures(self, cst: Value, ct_grid: Geometry | None) -> dict[str, np.ndarray]:
        count, width = cst.table_shape()
        if width <= VOXELS:
            raise cst.refusal(f"must have at least {VOXELS + 1} columns")
        structures: dict[str, np.ndarray] = {}
        for row in range(count):
            name = normal_name(cst.cell(row, NAME).text())
            if name in structures:
                raise cst.refusal(f"has two structures named '{name}'")
            scenarios = cst.cell(row, VOXELS)
            numbers = scenarios.item(0) if len(scenarios) else Value(np.empty(0), "", cst.place)
            most = math.prod(ct_grid.shape) if ct_grid else self.voxels
            rows = np.unique(numbers.indices(most, f"the voxel numbers of '{name}'"))
            if ct_grid and self.geometry and ct_grid != self.geometry:
                rows = _resample(rows, ct_grid, self.geometry)
            structures[name] = rows
        return structures


def read_workspace(source: Path, files: list[Path]) -> dict[str, Value]:
    """The variables may be spread over several files."""
    holders: dict[str, Value] = {}
    for workspace in map(open_matlab, files):
        for name in filter(workspace.__contains__, VARIABLES):
            if (first := holders.setdefault(name, workspace)) is not workspace:
                both = " and ".join(Path(each.place).name for each in (first, workspace))
                raise refusal(str(source), f"{both} both hold '{name}'; name one workspace")
    for name in "dij", "cst":
        if name not in holders:
            hint = "save it with ct, cst, stf, pln and dij, after calculating the dose influence"
            raise refusal(str(source), f"the matRad workspace has no variable '{name}'; {hint}")
    if "stf" not in holders and "pln" not in holders:
        raise refusal(str(source), "the matRad workspace needs 'stf' or 'pln' for its beam angles")
    ct = holders.pop("ct", None)
    variables = {name: holder[name] for name, holder in holders.items()}
    if ct is not None and "ctGrid" not in variables["dij"]:  # it is large, and seldom needed
        variables["ct"] = ct["ct"]
    return variables


def _fractions(variables: Mapping[str, Value]) -> int:
    if "pln" not in variables or "numOfFractions" not in (pln := variables["pln"].item(0)):
        return 1
    pln["numOfFractions"].indices(MAX_FRACTIONS, "a whole number")
    return int(pln["numOfFractions"].number())


def _has_biological_dose(dij: Value) -> bool:
    """By a model's matrices or by a constant RBE. pyRadPlan writes 0 for what it has not."""
    rbe = dij["RBE"].content if "RBE" in dij else None
    if isinstance(rbe, np.ndarray) and not np.isin(rbe, (0, 1)).all():
        return True
    scenarios = (dij[name] for name in BIOLOGICAL_MATRICES if name in dij)
    return any(len(each) and each.item(0).has_nonzero() for each in scenarios)


def _beam_angles(variables: Mapping[str, Value]) -> list[Angles]:
    if (stf := variables.get("stf")) is not None:
        beams = map(stf.item, range(len(stf)))
        return [Angles.of([b["gantryAngle"].number(), b["couchAngle"].number()]) for b in beams]
    pln = variables["pln"].item(0)
    steering = pln["propStf"] if "propStf" in pln else pln  # noqa: SIM401
    suffix = "_angles" if "gantry_angles" in steering else "Angles"  # pyRadPlan's, or matRad's
    gantry = steering[f"gantry{suffix}"].finite()
    couch = steering[f"couch{suffix}"].finite(len(gantry))
    return [Angles.of(pair) for pair in zip(gantry, couch, strict=True)]


def _grids(variables: Mapping[str, Value]) -> tuple[Geometry | None, Geometry | None]:
    """The CT's grid and the dose's. In old workspaces the CT's is both."""
    dij = variables["dij"]
    ct_grid = None
    if "ctGrid" in dij:
        ct_grid = _grid(dij["ctGrid"], "dimensions")
    elif "ct" in variables:
        ct_grid = _grid(variables["ct"], "cubeDim")
    if "doseGrid" not in dij:
        return ct_grid, ct_grid
    if ct_grid is None:
        raise dij.refusal("has no 'ctGrid' and there is no 'ct', so structures cannot be placed")
    return ct_grid, _grid(dij["doseGrid"], "dimensions")


def _grid(grid: Value, dimensions: str) -> Geometry:
    grid[dimensions].finite(3)
    ny, nx, nz = (grid[dimensions].indices(MAX_INDEX, "voxel counts") + 1).tolist()
    if pyradplan.lists_x_first(grid, dimensions):
        nx, ny = ny, nx
    if nx * ny * nz > MAX_INDEX:
        raise grid.refusal(f"has more than {MAX_INDEX} voxels")
    spacing, origin = [], []
    for axis, count in zip("xyz", (nx, ny, nz), strict=True):
        step = grid["resolution"][axis].number()
        centres = grid[axis].finite(count) if axis in grid else np.array([step])
        if len(centres) > 1:
            step = (centres[-1] - centres[0]) / (count - 1)
            if np.abs(np.diff(centres) - step).max() > UNEVENNESS * abs(step):
                raise grid[axis].refusal("must be evenly spaced")
        if not step:
            raise grid.refusal(f"has no extent along {axis}")
        spacing.append(step)
        origin.append(centres[0])
    geometry = Geometry.of((nx, ny, nz), spacing, origin)
    return pyradplan.directed(geometry, grid["direction"]) if "direction" in grid else geometry


def _resample(rows: np.ndarray, source: Geometry, target: Geometry) -> np.ndarray:
    """The voxels of `target` whose centre is nearest to one of these voxels of `source`."""
    mask = np.zeros(math.prod(source.shape), dtype=bool)
    mask[rows] = True
    sources, targets = [], []
    for axis, count in enumerate(source.shape):
        position = (target.axis(axis) - source.origin[axis]) / source.spacing[axis]
        nearest = np.floor(position + 0.5)  # a tie goes up, as in MATLAB
        targets.append(np.flatnonzero((nearest >= 0) & (nearest < count)))
        sources.append(nearest[targets[-1]].astype(np.int64))
    sampled = np.zeros(math.prod(target.shape), dtype=bool)
    target.cube(sampled)[np.ix_(*targets)] = source.cube(mask)[np.ix_(*sources)]
    return np.flatnonzero(sampled)


def _without_overlap(cst: Value, structures: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """As matRad does: a structure yields to those of smaller Priority that have an objective."""
    if cst.table_shape()[1] <= OBJECTIVES:
        raise cst.refusal("lacks the columns of priorities and objectives")
    ranks = [cst.cell(row, PROPERTIES)["Priority"].number() for row in range(len(structures))]
    claims = [
        (ranks[row], rows)
        for row, rows in enumerate(structures.values())
        if len(cst.cell(row, OBJECTIVES))
    ]
    reduced = {}
    for rank, (name, rows) in zip(ranks, structures.items(), strict=True):
        for other_rank, claimed in claims:
            if other_rank < rank:
                rows = np.setdiff1d(rows, claimed, assume_unique=True)
        reduced[name] = rows
    return reduced
