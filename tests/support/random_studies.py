"""Seeded studies for every method, with odd units, maximized objectives, kinks and flat parts."""

import numpy as np

METHODS = ("sandwich", "hyperbox", "adaptive", "categories", "configurations")
TOLERANCES = {2: 0.04, 3: 0.15, 4: 0.3}


class Maker:
    """Each objective is offset ± factor × a plain function whose values are about 0 to 4."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.method = METHODS[seed % len(METHODS)]
        self.count = int(random.choice([2, 3, 4], p=[0.5, 0.38, 0.12]))
        self.size = int(random.integers(2, 5))
        self.wavy = self.chance(0.3) and self.method != "sandwich"
        self.signs = random.choice([1, -1], self.count)
        self.factors = (
            10 ** random.uniform(-4, 5, self.count) if self.chance(0.7) else np.ones(self.count)
        )
        self.offsets = self.factors * random.choice([0, 3, -1000], self.count)

    def chance(self, probability):
        return self.random.random() < probability

    def study(self):
        variables = [{"name": "x", "size": self.size, "lower": -1, "upper": 1}]
        constraints = [
            text
            for text in ("sum(x^2) <= 0.8", "x[0] + 2*x[1] >= -0.3", "abs(x[0]) + abs(x[1]) <= 1")
            if self.chance(0.4)
        ]
        if self.method == "configurations":
            variables.append(
                {
                    "name": "k",
                    "type": "integer",
                    "size": 2,
                    "lower": 0,
                    "upper": 1 + self.chance(0.4),
                }
            )
            constraints += ["x[0] >= 0.6*k[0] + 0.5*k[1] - 1"] * self.chance(0.5)
        problem = {
            "variables": variables,
            "objectives": [self.objective(index) for index in range(self.count)],
            "constraints": constraints,
        }
        method = {"name": self.method, **getattr(self, self.method)()}
        if self.chance(0.25):
            method["scale"] = (self.factors * self.random.uniform(1.5, 4, self.count)).tolist()
        most = int(self.random.integers(4, 40)) if self.chance(0.2) else 400
        return {"problem": problem, "method": method, "limits": {"max_solves": most}}

    def objective(self, index):
        centre = self.random.uniform(-1, 1, self.size).round(2).tolist()
        moved = [f"(x[{i}] - ({value}))" for i, value in enumerate(centre)]
        shapes = [
            " + ".join(f"{term}^2" for term in moved),
            " + ".join(f"{term}^2" for term in moved[:1]),
            " + ".join(f"abs{term}" for term in moved),
            " + ".join(["1.5", *(f"({value})*x[{i}]" for i, value in enumerate(centre))]),
            " + ".join(f"exp(({value})*x[{i}]) - 0.5" for i, value in enumerate(centre)),
        ]
        plain = shapes[self.random.choice(5, p=[0.4, 0.1, 0.15, 0.2, 0.15])]
        if self.wavy:
            plain += f" + 0.25*sin(6*x[{index % self.size}] + {index})"
        if self.method == "configurations":
            first, second = self.random.uniform(-0.4, 0.4, 2).round(2)
            plain += f" + ({first})*k[0] + ({second})*k[1]"
        sense = "minimize" if self.signs[index] > 0 else "maximize"
        factor = self.signs[index] * self.factors[index]
        objective = {"name": f"f{index}", sense: f"({self.offsets[index]}) + ({factor})*({plain})"}
        if self.method == "categories":
            steps = self.random.choice([0.25, 0.5, 1], self.random.integers(1, 6))
            objective["thresholds"] = self.value(index, steps.cumsum()) + [None] * self.chance(0.3)
        return objective

    def value(self, index, plain):
        return (self.offsets[index] + self.signs[index] * self.factors[index] * plain).tolist()

    def interval(self, index):
        return sorted(self.value(index, self.random.uniform([0, 1.5], [1, 3])))

    def merged(self):
        is_comparable = (self.factors == 1).all()
        return (
            {"max_objectives": 2} if self.count > 2 and is_comparable and self.chance(0.6) else {}
        )

    def sandwich(self):
        trade = {"tradeoff_bounds": 0.1} if self.chance(0.3) else {}
        return {"tolerance": TOLERANCES[self.count] / 6, **trade, **self.merged()}

    def hyperbox(self):
        options = self.merged()
        if not options and self.chance(0.3):
            lower, upper = zip(*map(self.interval, range(self.count)), strict=True)
            options["box"] = {"lower": list(lower), "upper": list(upper)}
        if self.chance(0.25):
            options["stop"] = "box_size"
        return {"tolerance": TOLERANCES[self.count], **options}

    def adaptive(self):
        options = self.merged()
        if not options and self.chance(0.3):
            rows = np.eye(self.count) + self.random.uniform(0, 0.3, (self.count, self.count))
            options["cone"] = (rows / self.factors).tolist()
        elif not options and self.chance(0.3):
            options["direction"] = np.eye(self.count)[-1].tolist()
        return {"spacing": 2 * TOLERANCES[self.count], **options}

    def categories(self):
        return {"strategy": str(self.random.choice(["auto", "box", "supported", "convex"]))}

    def configurations(self):
        options = {"tolerance": TOLERANCES[self.count]}
        if self.count == 2 and self.chance(0.5):
            options = {"points": int(self.random.integers(2, 20))}
        if self.count == 2 and self.chance(0.3):
            options["range"] = self.interval(1)
        return options


def random_study(seed):
    return Maker(seed).study()
