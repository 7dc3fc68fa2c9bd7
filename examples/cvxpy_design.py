"""How to share experiments among three kinds: their cost against what they tell, in CVXPY."""

import cvxpy as cp
import numpy as np

import paretoq

KINDS = ["cheap", "usual", "thorough"]
COSTS = np.array([1.0, 2.0, 5.0])
REGRESSORS = np.array([[1.0, 0.1], [0.8, 0.8], [0.3, 2.0]])


def design() -> paretoq.Model:
    share = cp.Variable(3, nonneg=True, name="share")
    information = REGRESSORS.T @ cp.diag(share) @ REGRESSORS
    return paretoq.Model.from_cvxpy(
        {"cost": cp.Minimize(COSTS @ share), "precision": cp.Maximize(cp.lambda_min(information))},
        [cp.sum(share) == 1],
        labels={"share": KINDS},
    )


if __name__ == "__main__":
    print(paretoq.solve(design()).to_csv())
