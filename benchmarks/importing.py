"""Reading a large Pyomo model, beside Pyomo's own writing of it; and published fronts."""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

from benchmarks.harness import choose_parts, row, run_parts, table
from benchmarks.integer_instances import FOLDER, Knapsack, knapsack
from paretoq import Client, InputError, solve
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study
from tests.support.servers import TOKEN, Service


def transport(size: int) -> pyo.ConcreteModel:
    """Few long rows."""
    sources, sinks = range(250), range(size // 250)
    costs = np.random.default_rng(0).uniform(1, 9, (2, len(sources), len(sinks))).tolist()
    m = pyo.ConcreteModel()
    m.x = pyo.Var(sources, sinks, domain=pyo.NonNegativeReals)
    m.supply = pyo.Constraint(sources, rule=lambda m, i: sum(m.x[i, j] for j in sinks) <= size)
    m.demand = pyo.Constraint(sinks, rule=lambda m, j: sum(m.x[i, j] for i in sources) >= 1)
    m.f = pyo.Objective([0, 1], rule=lambda m, k: sum(costs[k][i][j] * m.x[i, j] for i, j in m.x))
    return m


def storage(size: int) -> pyo.ConcreteModel:
    """Many short rows."""
    hours = range(size // 2)
    demand, *prices = np.random.default_rng(0).uniform(1, 9, (3, len(hours))).tolist()
    m = pyo.ConcreteModel()
    m.buy, m.level = pyo.Var(hours, bounds=(0, 20)), pyo.Var(hours, bounds=(0, 50))
    m.balance = pyo.Constraint(
        hours[1:], rule=lambda m, t: m.level[t] == 0.99 * m.level[t - 1] + m.buy[t] - demand[t]
    )
    m.ramp = pyo.Constraint(hours[1:], rule=lambda m, t: (-5, m.buy[t] - m.buy[t - 1], 5))
    m.f = pyo.Objective([0, 1], rule=lambda m, k: sum(prices[k][t] * m.buy[t] for t in hours))
    return m


def seconds(action) -> float:
    started = time.process_time()
    action()
    return time.process_time() - started


def reading(size: int) -> None:
    table("Model", "Pyomo writes, s", "paretoq reads and checks, s", "Ratio", "The LP file, s")
    for build in (transport, storage):
        load_study(build(500), CaseStore())  # imports are not timed
        model = build(size)
        model.f[1].deactivate()  # Pyomo writes one objective, and paretoq reads both
        with tempfile.TemporaryDirectory() as folder:
            path = str(Path(folder, "model.lp"))
            actions = [partial(model.write, path)]
            actions += [partial(load_study, source, CaseStore()) for source in (model, path)]
            write, read, file = np.min([list(map(seconds, actions)) for _ in range(3)], axis=0)
        cells = (f"{figure:.2f}" for figure in (write, read, read / write, file))
        row(f"{build.__name__}, {size:,} variables", *cells)


def refusal() -> None:
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(1_000_001))
    model.f = pyo.Objective(expr=model.x[0])
    started = time.process_time()
    try:
        load_study(model, CaseStore())
    except InputError as error:
        print(f"\nAfter {time.process_time() - started:.3f} s: {error}")


def in_pyomo(instance: Knapsack) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(instance.profits.shape[1]), domain=pyo.Binary)
    m.fits, m.profit = pyo.ConstraintList(), pyo.ObjectiveList()
    for weights, capacity in zip(instance.weights, instance.capacities, strict=True):
        m.fits.add(sum(weights[i] * m.x[i] for i in m.x) <= capacity)
    for profits in instance.profits:
        m.profit.add(sum(profits[i] * m.x[i] for i in m.x), sense=pyo.maximize).deactivate()
    return m


def fronts(names: list[str]) -> None:
    table("Instance", "Way in", "Run", "Points", "The published front")
    with tempfile.TemporaryDirectory() as folder:
        service = Service(Path(folder), "--workers", 1).start()
        try:
            client = Client(service.url, TOKEN)
            runs = {
                "solve": partial(solve, workers=0),
                "submit": lambda s: client.wait(client.submit(s)),
            }
            for name in names:
                instance, path = knapsack(name), FOLDER / f"{name}.lp"
                file = {"kind": "file", "path": path, "objective_rows": len(instance.profits)}
                way, source = ("LP file", file) if path.exists() else ("Pyomo", in_pyomo(instance))
                for run, action in runs.items():
                    f = np.abs(action({"problem": source, "method": {"tolerance": 0}}).f)
                    row(name, way, run, len(f), "yes" if instance.is_front(f) else "NO")
        finally:
            service.stop()


if __name__ == "__main__":
    arguments = choose_parts(__doc__, "reading", "refusal", "fronts", "long").parse_args()
    size = 10_000 if arguments.quick else 100_000
    parts = {
        "reading": partial(reading, size),
        "refusal": refusal,
        "fronts": partial(fronts, ["2kp50", "KP_p-3_n-10_ins-1", "KP_p-4_n-10_ins-1"]),
        "long": partial(fronts, [] if arguments.quick else ["KP_p-4_n-40_ins-1"]),
    }
    run_parts(parts, arguments.only)
