"""A beam search on a generated case that has the shape of those of Cabrera-Guerrero et al."""

import json
import shutil

import numpy as np
import pytest

from tests.support.cases import write_organs
from tests.support.commands import paretoq_command, write_study

ANGLES = [angle for angle in range(0, 360, 5) if angle not in (70, 75, 355)]
BEAMLETS = 12


def organs():
    """Points in a slice. The rectum lies behind the target, and the bladder in front of it."""
    random = np.random.default_rng(0)
    x, y = random.uniform((-20, -30), (20, 30), (3800, 2)).T
    members = {"PTV": np.abs(y) < 26, "RECTO": y > 6, "VEJIGA": y < -6}
    found = {name: (1_200_000 + 7 * np.flatnonzero(own), {}) for name, own in members.items()}
    for angle in ANGLES:
        cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
        offsets = (x * cos + y * sin)[:, None] - np.linspace(-30, 30, BEAMLETS + angle % 3)
        depths = (y * cos - x * sin)[:, None] + 100
        dose = (np.exp(-((offsets / 5) ** 2)) + 0.002) * np.exp(-0.005 * depths)
        for name, own in members.items():
            factors = 1 if name == "PTV" else random.uniform(0.5, 1, dose[own].shape)
            found[name][1][angle] = np.ceil(1e6 * dose[own] * factors).astype(int)
        rectum = found["RECTO"][1][angle]
        rectum[:, rectum.max(axis=0) < 2000] = 0  # its files omit the beamlets that pass it by
    return found


def geud(dose, exponent):
    return np.mean(dose**exponent) ** (1 / exponent)


@pytest.mark.slow
def test_objective_values_are_those_of_one_matrix_per_organ(tmp_path, monkeypatch):
    monkeypatch.setenv("PARETOQ_CASES", str(tmp_path / "cases"))
    case = organs()
    target = case["PTV"][0]
    shared = sum(
        np.count_nonzero(matrices[angle][np.isin(ids, target)]) / len(ANGLES)
        for angle in ANGLES
        for ids, matrices in (case["RECTO"], case["VEJIGA"])
    )
    assert len(ANGLES) == 69 and 28_000 < shared < 32_000
    assert not case["RECTO"][1][90][:, 0].any() and not case["RECTO"][1][270][:, -1].any()
    write_organs(tmp_path / "prostate", case)
    problem = {
        "kind": "radiotherapy",
        "case": "prostate",
        "search": {"beams": 5, "max_configurations": 6},
        "objectives": [
            {"name": "rectum", "minimize": "geud(RECTO, 8)"},
            {"name": "bladder", "minimize": "geud(VEJIGA, 2)"},
        ],
        "constraints": ["geud(PTV, -10) >= 70", "geud(PTV, 10) <= 85"],
    }
    study, out = (
        write_study(tmp_path, {"problem": problem, "method": {"points": 6}}),
        tmp_path / "o",
    )
    assert paretoq_command("run", study, "--out", out, "--workers", 0).returncode == 0
    shutil.rmtree(tmp_path / "prostate")
    result = json.loads((out / "result.json").read_text())
    tried = [each["configuration"] for each in result["details"]["configurations"]]
    assert result["status"] == "converged" and len(result["points"]) >= 4
    assert len(tried) == 6 and set(np.ravel(tried)) <= set(ANGLES)

    for point in result["points"]:
        dose = {
            name: np.hstack([matrices[a] for a in point["configuration"]]) @ point["x"]["fluence"]
            for name, (_, matrices) in case.items()
        }
        dose = {name: own / 1e6 for name, own in dose.items()}
        expected = [geud(dose["RECTO"], 8), geud(dose["VEJIGA"], 2)]
        assert point["f"] == pytest.approx(expected, rel=1e-9)
        assert geud(dose["PTV"], -10) > 70 - 1e-3 and geud(dose["PTV"], 10) < 85 + 1e-3
        for name, own in dose.items():
            assert point["structures"][name]["max"] == pytest.approx(own.max())
    assert paretoq_command("verify", out).returncode == 0
