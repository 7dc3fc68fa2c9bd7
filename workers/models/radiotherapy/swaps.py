"""From a plan with one set of beams to its neighbours: where to start, and which to try."""

from collections.abc import Mapping, Sequence

import numpy as np

from paretoq.core.subproblem import Solution, Vector
from paretoq.problems.radiotherapy.cases.case import Angles, Beam
from paretoq.workers.models.radiotherapy.model import DoseModel


def carried_over(
    solution: Solution, old: Mapping[Angles, int], new: Mapping[Angles, int], keeps_voxels: bool
) -> Solution:
    """A start for the `new` beams. Both mappings give each beam's number of beamlets.

    Shared beams keep their fluence and multipliers. A new one is even, and as strong as those
    that are dropped.
    """
    ends = np.cumsum(list(old.values()))[:-1]

    def moved(values: Vector, filler: float) -> Vector:
        known = dict(zip(old, np.split(values, ends), strict=True))
        return np.concatenate([known.get(key, np.full(n, filler)) for key, n in new.items()])

    fluence = solution.x["fluence"]
    dropped = np.repeat([angles not in new for angles in old], list(old.values()))
    level = fluence[dropped].mean() if dropped.any() else 0.0
    multipliers = {
        name: values
        for name, values in solution.multipliers.items()
        if keeps_voxels or name not in ("voxels", "shares")
    }
    for name in {"lower", "upper"} & multipliers.keys():
        known = multipliers[name] if len(multipliers[name]) == len(fluence) else 0 * fluence
        multipliers[name] = moved(known, 0.0)
    return Solution({"fluence": moved(fluence, level)}, multipliers)


def promises(
    model: DoseModel, solution: Solution, own: Sequence[Angles], beams: Mapping[Angles, Beam]
) -> Vector:
    """For each of the `beams`, a guess at what it is worth. Only their ratios mean anything.

    Of another beam: the sum of its beamlets' negative reduced costs. Of one of the plan's `own`:
    the square of the priced dose that it gives, which the others would have to make up for.
    """
    fluence = solution.x["fluence"]
    prices = _voxel_prices(model, solution, model.beams.dose(fluence))
    ends, sizes = np.cumsum([beam.dose.shape[1] for beam in model.beams.beams]), np.abs(prices)
    fluences = dict(zip(own, np.split(fluence, ends[:-1]), strict=True))
    return np.array(
        [
            (sizes @ beam.dose @ fluences[angles]) ** 2
            if angles in fluences
            else np.maximum(-(prices @ beam.dose), 0.0).sum()
            for angles, beam in beams.items()
        ]
    )


def _voxel_prices(model: DoseModel, solution: Solution, dose: Vector) -> Vector:
    """The slope of the solve's Lagrangian in each voxel's dose."""
    known, prices = solution.multipliers, np.zeros(len(dose))
    weights = known["normal"] @ model.objective_weights
    weights += known["constraints"] @ model.constraint_weights
    extremes = {extreme.index: extreme for extreme in model.terms.extremes}
    for index, term in enumerate(model.terms.order):
        if term.region is not None and weights[index]:
            rows, volumes = model.voxels[term.region]
            if index in extremes:
                slope = extremes[index].shares(known)
            else:
                slope = term.over(volumes).expand(dose[rows]).slope
            prices[rows] += weights[index] * slope
    return prices
