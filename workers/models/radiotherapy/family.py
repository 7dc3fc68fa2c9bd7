"""From a study's radiotherapy problem and its case to the model of each set of beams."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from paretoq.core.errors import InputError
from paretoq.core.subproblem import Configuration, Vector
from paretoq.problems.radiotherapy.base import Form
from paretoq.problems.radiotherapy.cases.case import Angles, Beam, Geometry
from paretoq.problems.radiotherapy.cases.smoothness import roughness
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.problems.radiotherapy.cases.volumes import Volumes
from paretoq.problems.radiotherapy.plans import Plan, Prescription
from paretoq.problems.radiotherapy.problem import RadiotherapyProblem
from paretoq.problems.radiotherapy.regions import Region, Voxels
from paretoq.workers.models.base import Family, recall
from paretoq.workers.models.radiotherapy.beams import BeamSet
from paretoq.workers.models.radiotherapy.groups import QuadraticGroup
from paretoq.workers.models.radiotherapy.influence import TILE_ROWS, Influence
from paretoq.workers.models.radiotherapy.model import DoseModel
from paretoq.workers.models.radiotherapy.screened import KEPT_BYTES, AnyInfluence, ScreenedInfluence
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
        self._prescription = asked = Prescription(problem, self._case)
        pairs = zip(asked.objectives, problem.objectives, strict=True)
        self._objectives = [total.times(objective.sign) for total, objective in pairs]
        sums = [*self._objectives, *(constraint.body for constraint in asked.constraints)]
        self._terms = list(dict.fromkeys(term for dose_sum in sums for term in dose_sum.weights))
        self._voxels = {region: asked.voxels[region] for each in sums for region in each.regions}
        self._clustered: dict[Region, Voxels] = {}

    def model(self, configuration: Configuration | None) -> DoseModel:
        beams = configuration or self._problem.listed_beams
        if not beams:
            beams, *others = self._problem.configurations or []
            if others:
                raise InputError("the problem has several configurations, and none was chosen")
        key = tuple(map(Angles.of, beams))
        return recall(self._models, key, self._build, lambda model: model.nbytes, self._cache_bytes)

    def _build(self, key: tuple[Angles, ...]) -> DoseModel:
        """Beams are kept too: sets of them overlap, and a phantom would compute each every time."""
        most = _BEAM_SHARE * self._cache_bytes
        beams = [recall(self._beams, angles, self._case.beam, _beam_bytes, most) for angles in key]
        together, asked = BeamSet(beams), self._prescription

        def details(fluence: Vector) -> dict[str, Any]:
            plan = Plan(asked, beams, fluence, together.dose(fluence))
            return {"structures": plan.structures()} | (
                {"goals": plan.goals()} if asked.goals else {}
            )

        terms, most_fluence = self._load(together), self._problem.max_fluence
        model = DoseModel(self._objectives, asked.constraints, terms, most_fluence, details)
        model.nbytes += together.nbytes
        return model

    def _load(self, beams: BeamSet) -> Terms:
        """The terms, from each region's rows of these beams' matrices."""
        influences, volumes = {}, {}
        for region in self._voxels:
            influences[region], volumes[region] = self._influence(region, beams)
        terms = [term.over(volumes[term.region]) if term.region else term for term in self._terms]
        layouts = [beam.layout for beam in beams.beams if beam.layout is not None]
        has_smoothness = any(term.region is None for term in terms)
        return Terms(terms, influences, roughness(layouts) if has_smoothness else None)

    def _influence(self, region: Region, beams: BeamSet) -> tuple[AnyInfluence, Volumes]:
        """With the voxels in an order that suits it."""
        voxels, terms = self._voxels[region], [t for t in self._terms if t.region == region]
        is_huge = beams.is_large and 8 * len(voxels.rows) * beams.beamlets > KEPT_BYTES
        is_screened = is_huge and all(t.form is not Form.SMOOTH and t.side >= 0 for t in terms)
        needs_tiles = not is_screened or any(t.form in QuadraticGroup.FORMS for t in terms)
        if needs_tiles and (geometry := self._case.geometry):
            if region not in self._clustered:
                self._clustered[region] = voxels.taken(_clustered(voxels.rows, geometry))
            voxels = self._clustered[region]
        count = len(voxels.rows)
        if is_screened:
            return ScreenedInfluence(
                beams, voxels.rows, voxels.volumes.shares(count)
            ), voxels.volumes
        matrix = beams.rows(voxels.rows)
        if not self._case.geometry:
            order = _by_reach(matrix)
            matrix, voxels = matrix[order], voxels.taken(order)
        return Influence(matrix, voxels.volumes.shares(count)), voxels.volumes


def _beam_bytes(beam: Beam) -> int:
    return beam.dose.data.nbytes + beam.dose.indices.nbytes


def _by_reach(matrix: csr_array) -> np.ndarray:
    """An order by the magnitude of the number of beamlets, so that faint voxels share tiles."""
    _, magnitudes = np.frexp(np.diff(matrix.indptr))
    return np.argsort(magnitudes.astype(np.int8), kind="stable")


def _clustered(rows: np.ndarray, geometry: Geometry) -> np.ndarray:
    """An order of the rows in which each tile is compact: that of the leaves of a k-d tree."""
    places = (geometry.centres(rows) * _STRETCH).T.copy()

    def ordered(own: np.ndarray) -> np.ndarray:
        if len(own) <= TILE_ROWS:
            return own
        points = places.take(own, axis=1)
        half = TILE_ROWS * max(1, round(len(own) / TILE_ROWS / 2))
        own = own[np.argsort(points[points.var(axis=1).argmax()], kind="stable")]
        return np.append(ordered(own[:half]), ordered(own[half:]))

    return ordered(np.arange(len(rows)))
