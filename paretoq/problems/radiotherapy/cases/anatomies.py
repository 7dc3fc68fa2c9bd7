"""The shapes of the built-in phantoms.

Lengths are in mm from the isocentre: x to the patient's left, y to the back, z to the head.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

Shape = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""Which of the points (x, y, z) lie inside. The three arrays broadcast."""
Triple = tuple[float, float, float]


@dataclass(frozen=True)
class Anatomy:
    """Structures inside a body that is an elliptical cylinder along z."""

    half_axes: Triple
    shapes: Mapping[str, Shape]
    """Every beam covers the one called PTV."""


def _ellipsoid(centre: Triple, half_axes: Triple) -> Shape:
    def inside(*point: np.ndarray) -> np.ndarray:
        x, y, z = ((p - c) / half for p, c, half in zip(point, centre, half_axes, strict=True))
        return x**2 + y**2 + z**2 <= 1

    return inside


def _rod(centre: Triple, radius: float, half_length: float) -> Shape:
    """A cylinder along z."""

    def inside(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        in_disc = np.hypot(x - centre[0], y - centre[1]) <= radius
        return in_disc & (np.abs(z - centre[2]) <= half_length)

    return inside


def _horseshoe(centre: Triple, inner: float, outer: float, half_length: float) -> Shape:
    """Three quarters of a ring around a line along z, open towards the back."""

    def inside(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        x, y = x - centre[0], y - centre[1]
        radius = np.hypot(x, y)
        in_arc = (radius >= inner) & (radius <= outer) & (y <= np.abs(x))
        return in_arc & (np.abs(z - centre[2]) <= half_length)

    return inside


def _either(first: Shape, second: Shape) -> Shape:
    return lambda x, y, z: first(x, y, z) | second(x, y, z)


def _pair(name: str, left: Shape) -> dict[str, Shape]:
    return {f"{name}Left": left, f"{name}Right": lambda x, y, z: left(-x, y, z)}


def _mandible(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    radius = np.hypot(x, (y + 35) / 1.1)
    return (radius >= 36) & (radius <= 47) & (y <= -34) & (np.abs(z + 12) <= 11)


C_SHAPE = Anatomy(
    (121, 91, 56),
    {"PTV": _horseshoe((0, 0, 0), 18, 38, 26), "Core": _rod((0, 0, 0), 10.5, 41)},
)

PROSTATE = Anatomy(
    (171, 111, 76),
    {
        "PTV": _ellipsoid((0, 0, 0), (33, 28, 32)),
        "Boost": _ellipsoid((7, -2, -2), (12, 11, 12)),
        "Rectum": _rod((0, 41, -5), 17, 56),
        "Bladder": _ellipsoid((0, -31, 37), (41, 36, 33)),
        **_pair("Femur", _ellipsoid((92, 4, 5), (24, 24, 26))),
    },
)

HEAD_AND_NECK = Anatomy(
    (76, 96, 91),
    {
        "PTV": _either(
            _horseshoe((0, 27, -20), 21, 42, 31), _ellipsoid((4, -12, 22), (24, 24, 33))
        ),
        "SpinalCord": _rod((0, 30, -32), 6.5, 59),
        "Brainstem": _rod((0, 29, 52), 11, 24),
        "OralCavity": _ellipsoid((0, -51, 2), (24, 22, 18)),
        "Mandible": _mandible,
        "Larynx": _rod((0, -31, -52), 14, 17),
        "Esophagus": _rod((0, -3, -73), 8, 19),
        **_pair("Parotid", _ellipsoid((53, 5, 5), (13, 18, 26))),
        **_pair("Submandibular", _ellipsoid((29, -21, -31), (10, 12, 13))),
        **_pair("Eye", _ellipsoid((30, -68, 51), (12, 12, 12))),
    },
)

ANATOMIES = {"c-shape": C_SHAPE, "prostate": PROSTATE, "head-and-neck": HEAD_AND_NECK}
