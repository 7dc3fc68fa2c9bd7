"""Which plants to build, and how to run them: cost against emissions, from a Pyomo model."""

import pyomo.environ as pyo

import paretoq

BUILDING = {"coal": 100, "gas": 150, "wind": 400}
RUNNING = {"coal": 2, "gas": 4, "wind": 0}
EMISSIONS = {"coal": 1.0, "gas": 0.4, "wind": 0.0}


def plants() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("plants")
    m.built = pyo.Var(BUILDING, domain=pyo.Binary)
    m.output = pyo.Var(BUILDING, domain=pyo.NonNegativeReals)
    m.demand = pyo.Constraint(expr=sum(m.output.values()) == 100)
    m.capacity = pyo.Constraint(BUILDING, rule=lambda m, p: m.output[p] <= 70 * m.built[p])
    costs = (BUILDING[p] * m.built[p] + RUNNING[p] * m.output[p] for p in BUILDING)
    m.cost = pyo.Objective(expr=sum(costs))
    m.co2 = pyo.Objective(expr=sum(EMISSIONS[p] * m.output[p] for p in BUILDING))
    return m


if __name__ == "__main__":
    model = plants()
    result = paretoq.solve(model)
    result.load_into(model, result.navigate(limits={"co2": 40}))
    model.output.display()
