"""From a study's radiotherapy problem and its case to the model of each set of beams."""

import numpy as np
from scipy.sparse import csr_array, hstack

from paretoq.core.errors import InputError
from paretoq.core.subproblem import Configuration
from paretoq.problems.radiotherapy.cases.case import Angles, Beam, Geometry
from paretoq.problems.radiotherapy.cases.smoothness import roughness
from paretoq.problems.radiotherapy.cases.statistics import PlanStatistics, Structures
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.problems.radiotherapy.expressions import parse_constraints, parse_objective
from paretoq.problems.radiotherapy.problem import RadiotherapyProblem
from paretoq.workers.models.base import Family, recall
from paretoq.workers.models.radiotherapy.influence import TILE_ROWS
from paretoq.workers.models.radiotherapy.model import DoseModel
from paretoq.workers.models.radiotherapy.terms import Terms

CACHE_BYTES = 2**29
_BEAM_SHARE = 0.25  # of that size, for single beams besides
_STRETCH = 1, 1, 2  # beams mostly run across z, so a flat tile meets the fewest beamlets


class RadiotherapyFamily(Family):
    """A problem that `check_radiotherapy` has passed. A configuration is a tuple of beams.

    The models used last are kept within `cache_bytes`; the very last one whatever its size.
    """

    def __init__(
        self, problem: RadiotherapyProblem, cases: CaseStore, cache_bytes: int = CACHE_BYTES
    ) -> None:
        self._problem = problem
        self._case = cases.open(problem.case)
        self._cache_bytes = cache_bytes
        self._models: dict[tuple[Angles, ...], DoseModel] = {}
        self._beams: dict[Angles, Beam] = {}
        self._objectives = [
            parse_objective(objective.expression).times(objective.sign)
            for objective in problem.objectives
        ]
        self._constraints = [
            constraint for text in problem.constraints for constraint in parse_constraints(text)
        ]
        sums = [*self._objectives, *(constraint.body for constraint in self._constraints)]
        self._terms = list(dict.fromkeys(term for dose_sum in sums for term in dose_sum.weights))
        regions = dict.fromkeys(region for dose_sum in sums for region in dose_sum.regions)
        self._rows = {region: region.rows(self._case.structure) for region in regions}
        differences = {str(region): rows for region, rows in self._rows.items() if region.without}
        self._structures = Structures(self._case, differences)
        if geometry := self._case.geometry:
            self._rows = {key: _clustered(rows, geometry) for key, rows in self._rows.items()}

    def model(self, configuration: Configuration | None) -> DoseModel:
        beams = configuration or self._problem.beams
        if beams is None:
            beams, *others = self._problem.configurations or []
            if others:
                raise InputError("the problem has several configurations, and none was chosen")
        key = tuple(map(Angles.of, beams))
        return recall(self._models, key, self._build, lambda model: model.nbytes, self._cache_bytes)

    def _build(self, key: tuple[Angles, ...]) -> DoseModel:
        """Beams are kept too: sets of them overlap, and a phantom would compute each every time."""
        most = _BEAM_SHARE * self._cache_bytes
        beams = [recall(self._beams, angles, self._case.beam, _beam_bytes, most) for angles in key]
        terms, statistics = self._load(beams), PlanStatistics(self._structures, beams)
        return DoseModel(
            self._objectives, self._constraints, terms, self._problem.max_fluence, statistics
        )

    def _load(self, beams: list[Beam]) -> Terms:
        """The terms, from each region's rows of these beams' matrices, side by side."""
        whole = hstack([beam.dose for beam in beams], format="csc").tocsr()
        regions = self._rows
        if not self._case.geometry:
            regions = {region: _by_reach(rows, whole) for region, rows in regions.items()}
        matrices = {region: whole[rows] for region, rows in regions.items()}
        del whole
        layouts = [beam.layout for beam in beams if beam.layout is not None]
        has_smoothness = any(term.region is None for term in self._terms)
        return Terms(self._terms, matrices, roughness(layouts) if has_smoothness else None)


def _beam_bytes(beam: Beam) -> int:
    return beam.dose.data.nbytes + beam.dose.indices.nbytes


def _by_reach(rows: np.ndarray, whole: csr_array) -> np.ndarray:
    """The rows by the magnitude of their number of beamlets, so that faint voxels share tiles."""
    _, magnitudes = np.frexp(np.diff(whole.indptr)[rows])
    return rows[np.argsort(magnitudes.astype(np.int8), kind="stable")]


def _clustered(rows: np.ndarray, geometry: Geometry) -> np.ndarray:
    """The rows in an order in which each tile is compact: that of the leaves of a k-d tree."""
    places = (geometry.centres(rows) * _STRETCH).T.copy()

    def ordered(own: np.ndarray) -> np.ndarray:
        if len(own) <= TILE_ROWS:
            return own
        points = places.take(own, axis=1)
        half = TILE_ROWS * max(1, round(len(own) / TILE_ROWS / 2))
        own = own[np.argsort(points[points.var(axis=1).argmax()], kind="stable")]
        return np.append(ordered(own[:half]), ordered(own[half:]))

    return rows[ordered(np.arange(len(rows)))]
