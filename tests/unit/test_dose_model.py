import numpy as np
import pytest
from scipy.io import loadmat, savemat
from scipy.sparse import csr_array

from paretoq.problems.radiotherapy.cases.case import Angles
from paretoq.problems.radiotherapy.cases.smoothness import roughness
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.workers.models.radiotherapy.family import RadiotherapyFamily
from paretoq.workers.models.radiotherapy.influence import TILE_ROWS, Influence
from tests.support import shared
from tests.support.cases import STRUCTURES, dose_problem, write_cort

PTV, CORD, BODY = STRUCTURES["PTV"], STRUCTURES["Spinal cord"], STRUCTURES["BODY"]


def power_mean(dose, a):
    return np.mean(dose**a) ** (1 / a)


PLAIN = {
    "mean(BODY)": lambda d: d[BODY].mean(),
    "geud(PTV, 1) + 3": lambda d: d[PTV].mean() + 3,
    "geud(PTV, -10)": lambda d: power_mean(d[PTV], -10),
    "geud(BODY, 0.5)": lambda d: power_mean(d[BODY], 0.5),
    "geud(BODY, 1.5)": lambda d: power_mean(d[BODY], 1.5),
    "geud(BODY - PTV, 2)": lambda d: power_mean(d[20:690], 2),
    "geud(BODY - ('Spinal cord' - PTV), 8)": lambda d: power_mean(d[np.r_[:20, 40:690]], 8),
    "geud(PTV, 2) - deviation(PTV, 5)/2": lambda d: (
        power_mean(d[PTV], 2) - np.mean((d[PTV] - 5) ** 2) / 2
    ),
    "max(BODY) - min(PTV)": lambda d: d[BODY].max() - d[PTV].min(),
    "overdose(BODY - PTV, 0)": lambda d: np.mean(d[20:690] ** 2),
    "underdose(PTV, 7)": lambda d: np.mean(np.maximum(0, 7 - d[PTV]) ** 2),
    "overdose(BODY, 0.4)": lambda d: np.mean(np.maximum(0, d[BODY] - 0.4) ** 2),
    "overdose('Spinal cord', 7) - geud('Spinal cord', 4)": lambda d: (
        np.mean(np.maximum(0, d[CORD] - 7) ** 2) - power_mean(d[CORD], 4)
    ),
}
FLUENCE = np.random.default_rng(1).uniform(0.5, 1.5, 17)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("cort")


@pytest.fixture(scope="module")
def matrices(folder):
    return write_cort(folder)


@pytest.fixture(scope="module")
def case(folder, matrices):
    return CaseStore().add(folder)


def build(case, *arguments, **fields):
    return RadiotherapyFamily(dose_problem(case, *arguments, **fields), CaseStore()).model(None)


def full_hessian(model, v, weights, multipliers):
    lower = np.zeros((len(v), len(v)))
    lower[model.hessian_structure] = model.hessian(v, weights, multipliers)
    return lower + np.tril(lower, -1).T


def differences(function, v, step=1e-6):
    shifts = step * np.eye(len(v))
    return np.array([function(v + each) - function(v - each) for each in shifts]).T / (2 * step)


def test_values_match_a_plain_statement(case, matrices):
    objectives = [*PLAIN, {"maximize": "mean(PTV) + 1"}]
    model = build(case, objectives, beams=[20, 0], constraints=["mean(PTV) - 1 >= mean(BODY)"])
    dose = np.hstack([matrices[20, 0], matrices[0, 0]]) @ FLUENCE
    v = model.lift({"fluence": FLUENCE})
    expected = [*(plain(dose) for plain in PLAIN.values()), -dose[PTV].mean() - 1]
    assert model.objectives(v) == pytest.approx(expected, rel=1e-12)
    assert model.constraints(v) == pytest.approx([dose[PTV].mean() - dose[BODY].mean()])
    assert (model.constraint_lower, model.constraint_upper) == ([1], [np.inf])
    assert np.array_equal(model.variables(v)["fluence"], FLUENCE)


def test_values_on_tg119_match_its_files():
    folder = shared("data/tg119")
    objectives = ["geud(BODY, 2)", "geud(OuterTarget, -10)", "mean(BODY)"]
    model = build(CaseStore().add(folder), objectives, beams=[100, 20])
    first, second = (loadmat(folder / f"Gantry{angle}_Couch0_D.mat")["D"] for angle in (100, 20))
    fluence = np.random.default_rng(0).random(first.shape[1] + second.shape[1])
    dose = first @ fluence[: first.shape[1]] + second @ fluence[first.shape[1] :]
    body, target = (
        dose[loadmat(folder / f"{name}_VOILIST.mat")["v"].astype(int) - 1]
        for name in ("BODY", "OuterTarget")
    )
    expected = [power_mean(body, 2), power_mean(target, -10), body.mean()]
    assert model.objectives(model.lift({"fluence": fluence})) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("text", PLAIN)
def test_derivatives_match_finite_differences(case, text):
    constraints = ["geud(PTV, -4) >= 30", f"{text} <= 1e3"]
    model = build(case, [text, "mean(PTV)"], constraints=constraints)
    v = model.lift({"fluence": FLUENCE})
    weights, multipliers = np.array([0.7, 2.0]), np.array([-0.3, 0.4])

    def jacobian(v):
        dense = np.zeros((2, len(v)))
        dense[model.jacobian_structure] = model.jacobian(v)
        return dense

    def lagrangian_gradient(v):
        return weights @ model.gradients(v) + multipliers @ jacobian(v)

    close = {"rel": 1e-5, "abs": 1e-7}
    assert model.gradients(v) == pytest.approx(differences(model.objectives, v), **close)
    assert jacobian(v) == pytest.approx(differences(model.constraints, v), **close)
    expected = differences(lagrangian_gradient, v)
    assert full_hessian(model, v, weights, multipliers) == pytest.approx(expected, **close)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("lit", [0, 1])
def test_zero_dose_has_finite_derivatives(case, lit):
    model = build(case, list(PLAIN))
    v = np.zeros(17)
    v[:lit] = 1
    assert np.isfinite(model.objectives(v)).all() and np.isfinite(model.gradients(v)).all()
    assert np.isfinite(model.hessian(v, np.ones(len(PLAIN)), np.empty(0))).all()


@pytest.mark.parametrize(
    "text", ["mean(PTV)", "underdose(PTV, 7)", "overdose(PTV, 0)", "overdose(PTV, 7)"]
)
def test_derivatives_at_zero_dose_match_forward_differences(case, text):
    model, step = build(case, [text, "deviation(BODY, 2)"]), 1e-7
    zero, shifts = np.zeros(17), step * np.eye(17)
    slopes = [(model.objectives(shift) - model.objectives(zero)) / step for shift in shifts]
    assert model.gradients(zero) == pytest.approx(np.transpose(slopes), rel=1e-4, abs=1e-4)
    bends = [
        (model.gradients(shift) - model.gradients(zero)).sum(axis=0) / step for shift in shifts
    ]
    hessian = full_hessian(model, zero, np.ones(2), np.empty(0))
    assert hessian == pytest.approx(np.array(bends), rel=1e-4, abs=1e-4)


def test_smoothness_and_its_derivatives():
    case = "phantom:c-shape?voxel=10&beamlet=25"
    model = build(case, ["smoothness()", "mean(Core)"], beams=[0, 90])
    layouts = [CaseStore().open(case).beam(Angles(angle)).layout for angle in (0, 90)]
    places = np.vstack([layouts[0], layouts[1] + 1000])
    first, second = np.nonzero(np.abs(places[:, None] - places).sum(axis=2) == 25)
    fluence = np.random.default_rng(0).random(len(places))
    v = model.lift({"fluence": fluence})
    assert model.objectives(v)[0] == pytest.approx(np.mean((fluence[first] - fluence[second]) ** 2))
    for point in (v, 0 * v):
        assert model.gradients(point) == pytest.approx(
            differences(model.objectives, point), abs=1e-7
        )
        expected = differences(lambda v: model.gradients(v)[0], point)
        hessian = full_hessian(model, point, np.array([1.0, 0.0]), np.empty(0))
        assert hessian == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    ("positions", "pairs"),
    [([0, 5, 10, 30, 35], 3), ([0, 10, 20, 27.5, 32.5, 37.5], 5), ([0, 10], 1), ([0], 0)],
    ids=["gap", "two widths", "two", "one"],
)
def test_neighbouring_beamlets(positions, pairs):
    layout = np.column_stack([positions, np.zeros(len(positions))])
    assert np.count_nonzero(np.triu(roughness([layout]).toarray(), 1)) == pairs


def test_the_slope_at_zero_dose_is_a_tangent(case):
    concave = [{"maximize": "geud(PTV, -10)"}, {"maximize": "min(PTV)"}]
    model = build(case, ["geud(PTV, 8)", "geud(PTV, 2)", "max(PTV)", *concave])
    assert not model.objectives(np.zeros(17)).any()
    slopes = model.gradients(np.zeros(17))
    for v in np.random.default_rng(0).random((20, 17)):
        assert np.all(model.objectives(v) >= slopes @ v - 1e-12)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [1e-30, 1e30])
def test_large_exponents_do_not_overflow(case, matrices, size):
    model = build(case, ["geud(PTV, 1000)", "geud(PTV, -1000)"])
    dose = np.hstack([matrices[0, 0], matrices[20, 0]])[PTV] @ FLUENCE
    v = model.lift({"fluence": size * FLUENCE})
    assert model.objectives(v) / size == pytest.approx([dose.max(), dose.min()], rel=0.004)
    assert model.gradients(v) @ v / size == pytest.approx(model.objectives(v) / size)


def test_a_point_changed_in_place_is_evaluated_again(case):
    model = build(case, ["geud(PTV, 8)", "geud(BODY, 2)"])
    v = model.start.copy()
    before = model.objectives(v)
    v *= 2
    assert model.objectives(v) == pytest.approx(2 * before)


@pytest.mark.parametrize(
    ("objective", "constraints", "level"),
    [
        ("mean(BODY)", ["60 <= mean(PTV)", "mean(BODY) <= 0.1"], 60),
        ("mean(BODY)", ["mean(PTV) <= 70"], 70),
        ("underdose(PTV, 50)", [], 50),
        ("mean(BODY)", [], 1),
    ],
)
def test_the_start_has_the_dose_that_is_asked_for(case, objective, constraints, level):
    model = build(case, ["mean(PTV)", objective], constraints=constraints)
    assert model.objectives(model.start)[0] == pytest.approx(level)
    assert np.all((model.start > 0.7) & (model.start < 1.5))


def test_max_fluence_bounds_the_fluence_and_the_start(case):
    model = build(case, max_fluence=0.3)
    assert np.all(model.variables(model.upper)["fluence"] == 0.3)
    assert np.all((model.lower < model.start) & (model.start < model.upper))


def test_a_linear_problem_has_no_hessian_entries(case):
    model = build(case, ["mean(PTV)", "geud(BODY, 1)"])
    assert model.hessian_structure[0].size == 0
    assert model.hessian(model.start, np.ones(2), np.empty(0)).size == 0


@pytest.mark.parametrize("reached", [False, True])
def test_beamlets_that_reach_nothing_stay_at_zero(tmp_path, reached):
    matrix = write_cort(tmp_path)[0, 0]
    voxel = np.flatnonzero(matrix[40:].any(axis=1) == reached)[0] + 40
    savemat(tmp_path / "Spot_VOILIST.mat", {"v": voxel + 1})
    objectives = ["geud(Spot, 3)", "deviation(Spot, 1) + geud(Spot, 2)"]
    model = build(CaseStore().add(tmp_path), objectives, beams=[0])
    assert np.array_equal(model.variables(model.start)["fluence"] > 0, matrix[voxel] > 0)
    assert np.isfinite(model.hessian(model.start, np.ones(2), np.empty(0))).all()


def test_models_are_kept_within_the_cache_size(case, matrices):
    problem = dose_problem(case, beams=None, configurations=[[0], [20], [(100, 10)]])
    size = RadiotherapyFamily(problem, CaseStore()).model((0,)).nbytes
    family = RadiotherapyFamily(problem, CaseStore(), cache_bytes=2 * size)
    first, second = family.model((0,)), family.model((20,))
    assert family.model((0.0,)) is first
    assert len(family.model(([100, 10],)).start) == matrices[100, 10].shape[1]
    assert family.model((0,)) is first
    assert family.model((20,)) is not second


@pytest.mark.parametrize("beamlets", [300, 1600])
def test_tiles_add_up_to_the_weighted_gram_matrix(beamlets):
    random = np.random.default_rng(2)
    voxels = 2 * TILE_ROWS + 70
    doses = random.random((voxels, beamlets)) * (random.random((voxels, beamlets)) < 0.05)
    for tile in range(3):  # each misses other beamlets
        doses[tile * TILE_ROWS : (tile + 1) * TILE_ROWS, tile::7] = 0.0
    weights, chosen = random.normal(size=voxels), np.flatnonzero(np.arange(beamlets) % 10)
    total = np.zeros((len(chosen), len(chosen)))
    Influence(csr_array(doses)).add_gram(total, weights, chosen)
    expected = doses[:, chosen].T * weights @ doses[:, chosen]
    assert np.abs(np.tril(total - expected)).max() < 1e-12
