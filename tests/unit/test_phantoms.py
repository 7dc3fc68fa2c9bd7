import numpy as np
import pytest

from paretoq.core.errors import InputError
from paretoq.problems.radiotherapy.cases.case import Angles
from paretoq.problems.radiotherapy.cases.phantoms import ANATOMIES, Phantom
from paretoq.problems.radiotherapy.cases.store import CaseStore


@pytest.fixture(scope="module")
def phantom():
    return CaseStore().open("phantom:c-shape")


def open_field(phantom, gantry):
    """The dose of a beam with all fluences at 1, indexed by (z, x, y)."""
    nx, ny, nz = phantom.geometry.shape
    return phantom.beam(Angles(gantry)).dose.sum(axis=1).reshape(nz, nx, ny)


def test_the_target_wraps_around_the_core(phantom):
    target, core, body = map(phantom.structure, ["PTV", "Core", "BODY"])
    assert not np.intersect1d(target, core).size
    assert np.isin(target, body).all() and np.isin(core, body).all()
    assert np.allclose(phantom.geometry.centres(core).mean(axis=0), 0)
    assert len(target) * 5**3 == pytest.approx(0.75 * np.pi * (38**2 - 18**2) * 55, rel=0.1)


def test_any_angle_covers_the_target_and_gives_the_same_beam_again(phantom):
    beam = phantom.beam(Angles(217.3))
    dose = beam.dose.sum(axis=1)
    assert dose[phantom.structure("PTV")].min() > 0.45
    assert np.isin(np.flatnonzero(dose), phantom.structure("BODY")).all()
    assert beam.layout.shape == (beam.dose.shape[1], 2)
    assert (CaseStore().open("phantom:c-shape").beam(Angles(217.3)).dose != beam.dose).nnz == 0


def test_dose_builds_up_and_then_falls_along_the_beam(phantom):
    dose = open_field(phantom, 0)
    nz, nx, ny = dose.shape
    axis = dose[nz // 2, nx // 2]
    assert 0 < axis.argmax() <= 4 and np.all(np.diff(axis[4:]) < 0)
    assert axis[ny // 2] == pytest.approx(np.exp(-0.003 * 91), rel=0.03)


def test_opposed_beams_mirror_each_other(phantom):
    right, left = open_field(phantom, 90), open_field(phantom, 270)
    assert np.allclose(right, left[:, ::-1])
    assert right[:, -10:].sum() > right[:, :10].sum()


def test_resolution_changes_the_size_but_not_the_dose(phantom):
    coarse = Phantom(ANATOMIES["c-shape"], voxel_size=7)
    central = [open_field(each, 40).flat[each.voxels // 2] for each in (phantom, coarse)]
    assert coarse.voxels < phantom.voxels / 2
    assert central[1] == pytest.approx(central[0], rel=0.03)


def test_a_misspelt_phantom():
    with pytest.raises(InputError, match="did you mean 'c-shape'"):
        CaseStore().open("phantom:cshape")


@pytest.mark.parametrize("name", ANATOMIES)
def test_fine_beamlets_cover_a_coarse_target_without_holes(name):
    case = CaseStore().open(f"phantom:{name}?voxel=8&beamlet=3")
    dose = case.beam(Angles(33)).dose.sum(axis=1)
    assert dose[case.structure("PTV")].min() > 0.4
    assert all(len(case.structure(each)) for each in case.structures)


def test_leaving_structures_out_changes_no_dose_in_the_others():
    whole, part = (CaseStore().open(f"phantom:prostate?{q}") for q in ("", "structures=Rectum"))
    rows = part.structure("Rectum")
    dose = part.beam(Angles(10)).dose
    assert part.structures == ("Rectum",) and dose[rows].nnz == dose.nnz
    assert np.allclose(dose[rows].toarray(), whole.beam(Angles(10)).dose[rows].toarray())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("voxels=3", "did you mean 'voxel'"),
        ("voxel=nan", "from 0.8 to 20 mm, not 'nan'"),
        ("beamlet", "from 2 to 50 mm"),
        ("structures=PTV,rectum", "did you mean 'Rectum'"),
        ("voxel=1", "leave BODY out"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(InputError, match=cause):
        CaseStore().open(f"phantom:prostate?{options}")
