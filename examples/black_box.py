"""A damped oscillator, simulated with adaptive steps: its lag against its greatest speed."""

import numpy as np
from scipy.integrate import solve_ivp

import paretoq


def response(x: np.ndarray) -> list[float]:
    stiffness, damping = x
    times = np.linspace(0, 8, 81)
    motion = solve_ivp(
        lambda _, y: [y[1], stiffness * (1 - y[0]) - damping * y[1]], (0, 8), [0, 0], t_eval=times
    )
    place, speed = motion.y
    return [np.trapezoid(np.abs(1 - place), times), np.abs(speed).max()]


oscillator = paretoq.Model(response, lower=[0.5, 0.2], upper=[10, 6], names=["lag", "speed"])

if __name__ == "__main__":
    print(paretoq.solve(oscillator, limits={"max_evaluations": 200}).to_csv())
