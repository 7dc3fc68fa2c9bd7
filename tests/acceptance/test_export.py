"""Exported plans, read back by other libraries, and studies drafted from matRad's cst."""

import csv
import json

import nibabel
import nrrd
import numpy as np
import pytest
from scipy.io import loadmat, savemat
from scipy.sparse import csc_array
from typer.testing import CliRunner

import paretoq
from paretoq.cli import app
from tests.support import shared
from tests.support.cases import dose_study, write_slab

GANTRY, COLUMNS = [200.0, 10.0, 90.0], [1, 1, 2, 3, 2, 1, 3, 2]
SHAPE = 4, 3, 2  # y, x, z


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def cells(*items):
    array = np.empty((1, len(items)), object)
    for k, item in enumerate(items):
        array[0, k] = item
    return array


def entry(kind, *parameters, penalty=1.0):
    return {
        "className": f"Dose.matRad_{kind}",
        "parameters": cells(*parameters),
        "penalty": penalty,
    }


def write_workspace(path, on_target=(), on_organ=()):
    """Its beams are out of order, and their columns are mixed."""
    matrix = np.random.default_rng(0).random((24, len(COLUMNS))) ** 3
    axes = {"x": [[0.0, 2, 4]], "y": [[10.0, 13, 16, 19]], "z": [[0.0, 5]]}
    grid = axes | {"dimensions": [SHAPE], "resolution": {"x": 2.0, "y": 3.0, "z": 5.0}}
    dij = {"physicalDose": cells(csc_array(matrix)), "beamNum": np.array(COLUMNS)[:, None]}
    rows = [("PTV 1", np.arange(1.0, 7), 1, on_target), ("Cord", np.arange(5.0, 25), 2, on_organ)]
    cst = np.vstack(
        [
            cells(0, name, "OAR", cells(v[:, None]), {"Priority": k}, cells(*o))
            for name, v, k, o in rows
        ]
    )
    pln = {"numOfFractions": 30, "gantryAngles": [GANTRY], "couchAngles": [[0.0] * 3]}
    savemat(path, {"dij": dij | {"doseGrid": grid, "ctGrid": grid}, "cst": cst, "pln": pln})
    return matrix


def test_a_plan_for_matrad_fits_the_original_matrix(tmp_path):
    matrix = write_workspace(tmp_path / "patient.mat")
    study = dose_study(tmp_path / "patient.mat", ["deviation('PTV 1', 60)"], beams=[90, 200])
    (point,) = paretoq.solve(study, workers=0, out=tmp_path / "out").points
    command("export", tmp_path / "out", "--point", point.id, "--to", tmp_path / "plan.mat")
    read = loadmat(tmp_path / "plan.mat", simplify_cells=True)["resultGUI"]
    dose = matrix @ read["w"]
    assert not read["w"][np.equal(COLUMNS, 2)].any()
    assert read["physicalDose"] == pytest.approx(dose.reshape(SHAPE, order="F"))
    assert np.mean((30 * dose[:6] - 60) ** 2) == pytest.approx(point.f[0])


def test_a_real_workspace_gets_a_cube_like_its_own(tmp_path):
    source = shared("data/matrad/photons_testData.mat")
    command("case", "draft", source, "--to", tmp_path / "study.yaml")
    result = paretoq.solve(tmp_path / "study.yaml", workers=0)
    result.export(result.points[0], tmp_path / "plan.mat")
    own, read = (loadmat(file, simplify_cells=True) for file in (source, tmp_path / "plan.mat"))
    cube, w = read["resultGUI"]["physicalDose"], read["resultGUI"]["w"]
    assert cube.shape == own["resultGUI"]["physicalDose"].shape
    assert cube.ravel("F") == pytest.approx(own["dij"]["physicalDose"] @ w)


@pytest.fixture
def front(tmp_path):
    matrix, *_ = write_slab(tmp_path / "case")
    study = dose_study(tmp_path / "case", ["deviation(PTV, 50)", "mean(OAR)"], ["min(PTV) >= 30"])
    return matrix, paretoq.solve(study, workers=0, out=tmp_path / "out", method={"tolerance": 0.1})


def test_images_have_each_dose_at_its_place(front, tmp_path):
    matrix, result = front
    choice = result.navigate(move={"f1": result.f[:, 1].mean()})
    dose = matrix @ choice.x["fluence"]
    for name in "dose.nrrd", "dose.nii", "dose.nii.gz":
        result.export(choice, tmp_path / name)
    cube, header = nrrd.read(str(tmp_path / "dose.nrrd"))
    assert header["space"] == "left-posterior-superior"
    for i, j, k in np.ndindex(5, 7, 2):
        own, place = dose[j + 7 * (i + 5 * k)], np.array([-8 + 4 * i, 3 + 5 * j, 20 + 10 * k])
        assert cube[i, j, k] == pytest.approx(own)
        assert header["space origin"] + [i, j, k] @ header["space directions"] == pytest.approx(
            place
        )
    for name in "dose.nii", "dose.nii.gz":
        image = nibabel.load(tmp_path / name)
        assert image.get_fdata() == pytest.approx(cube)
        assert image.affine @ [4, 6, 1, 1] == pytest.approx([-8, -33, 30, 1])


def test_a_navigated_plan_as_fluence_maps(front, tmp_path):
    (_, result), to = front, tmp_path / "maps.npz"
    wish = float(result.f[:, 1].mean())
    command("export", tmp_path / "out", "--move", f"f1={wish!r}", "--to", to)
    maps, fluence = np.load(to), np.array(result.navigate(move={"f1": wish}).x["fluence"])
    assert maps["fluence_90"] == pytest.approx(fluence[6:12])
    assert maps["map_90"] == pytest.approx(fluence[6:12].reshape(3, 2).T)
    assert (maps["x_90"].tolist(), maps["y_90"].tolist()) == ([0, 5, 10], [0, 5])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--point", 999, "--to", "a.csv"], "no point 999; it has"),
        (["--to", "a.csv"], "choose a solution"),
        (["--move", "f1", "--to", "a.csv"], "NAME=NUMBER"),
        (["--limit", "f1=1000", "--to", "a.dcm"], "must end in one of .csv, .json, .mat"),
        (["--limit", "f1=1000", "--to", "out/front.csv"], "belongs to a run"),
        (["--limit", "f1=1000", "--to", "out/run.json/a.csv"], "cannot write it"),
    ],
)
def test_a_bad_export(front, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(paretoq.InputError, match=cause):
        command("export", "out", *arguments)


def test_any_problem_as_csv_and_json(tmp_path):
    variables = [{"name": "w", "labels": ["Gold", "Oil"]}, {"name": "X", "shape": [1, 2]}]
    cost = "(w[0] - 1)^2 + (w[1] - 2)^2 + (X[0, 0] - 3)^2 + (X[0, 1] - 4)^2 + 5"
    problem = {"variables": variables, "objectives": [{"name": "cost", "minimize": cost}]}
    paretoq.solve({"problem": problem}, workers=0, out=tmp_path)
    for name in "best.csv", "best.json":
        command("export", tmp_path, "--to", tmp_path / name)
    with (tmp_path / "best.csv").open() as file:
        table = {row["name"]: float(row["value"]) for row in csv.DictReader(file)}
    assert table == pytest.approx({"cost": 5, "w[Gold]": 1, "w[Oil]": 2, "X[0,0]": 3, "X[0,1]": 4})
    read = json.loads((tmp_path / "best.json").read_text())
    assert read["objectives"] == {"cost": table["cost"]}
    assert read["x"]["X"] == [[table["X[0,0]"], table["X[0,1]"]]]
    assert read["labels"] == {"w": [["Gold", "Oil"]]}


def test_a_draft_reproduces_the_weighted_plan_and_names_the_rest(tmp_path):
    on_target = [entry("SquaredDeviation", 60.0, penalty=800.0), entry("MinDVH", 57.0, 95.0)]
    on_organ = [
        entry("SquaredOverdosing", 20.0, penalty=30.0),
        {"type": "mean", "penalty": 2.0},
        entry("MinMaxDose", 0.0, 90.0, 1.0),
        entry("EUD", 10.0, 3.5),
        entry("Homemade"),
        entry("MinMaxMeanDose", np.nan, 1.0),
    ]
    matrix = write_workspace(tmp_path / "patient.mat", on_target, on_organ)
    said = command(
        "case", "draft", tmp_path / "patient.mat", "--to", tmp_path / "study.yaml"
    ).stderr
    for place in (
        "PTV 1, entry 2: MinDVH",
        "entry 4: EUD",
        "entry 5: Homemade",
        "entry 6: it cannot",
    ):
        assert place in said and place in (tmp_path / "study.yaml").read_text()
    result = paretoq.solve(tmp_path / "study.yaml", workers=0)
    result.export(result.points[0], tmp_path / "plan.mat")
    target, cord = np.split(matrix @ loadmat(tmp_path / "plan.mat")["w"].ravel(), [6])
    squares = 800 * np.mean((target - 2) ** 2) + 30 * np.mean(np.maximum(cord - 20 / 30, 0) ** 2)
    in_matrad = squares + 2 * cord.mean()  # of one of the 30 fractions
    assert result.f[0, 0] == pytest.approx(30**2 * in_matrad)
    goals = [row["goal"] for row in result.points[0].goals]
    assert goals == ["max(Cord) <= 90", "V('PTV 1', 57) >= 95", "geud(Cord, 3.5)"]
    assert (
        command("case", "draft", tmp_path / "patient.mat", "--front").stdout.count("minimize") == 2
    )
