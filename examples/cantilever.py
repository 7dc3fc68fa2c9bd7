"""A tapered steel cantilever, as a Python model: `paretoq run examples/cantilever.yaml`.

This file also runs alone: `python examples/cantilever.py`.
"""

import numpy as np

import paretoq

LENGTH, WIDTH = 2.0, 0.05  # m
MODULUS, DENSITY, STRENGTH = 210e9, 7850, 160e6  # Pa, kg/m³, Pa


def cantilever(segments: int = 6, load: float = 5000.0) -> paretoq.Model:
    """The variables are the heights of the segments in m, from the wall to the loaded tip."""
    arms = np.linspace(LENGTH, 0, segments + 1)

    def mass(heights: np.ndarray) -> float:
        return DENSITY * WIDTH * LENGTH * heights.mean()

    def deflection(heights: np.ndarray) -> float:
        inertia = WIDTH * heights**3 / 12
        return 1000 * load * np.sum(-np.diff(arms**3) / (3 * MODULUS * inertia))

    def overstress(heights: np.ndarray) -> np.ndarray:
        return 6 * load * arms[:-1] / (WIDTH * heights**2) / STRENGTH - 1

    return paretoq.Model(
        {"mass_kg": mass, "deflection_mm": deflection},
        variables=[{"name": "height", "size": segments, "lower": 0.02, "upper": 0.2}],
        constraints=overstress,
        convex=True,
    )


if __name__ == "__main__":
    result = paretoq.solve(cantilever(), method={"tolerance": 0.005})
    print(result.to_csv())
