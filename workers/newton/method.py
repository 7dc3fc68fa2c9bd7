from dataclasses import dataclass

import numpy as np

from paretoq.subproblem import FEASIBILITY, RESOLUTION, Vector
from paretoq.workers.models.radiotherapy.groups import Hessian
from paretoq.workers.models.radiotherapy.model import DoseModel
from paretoq.workers.newton.form import Form
from paretoq.workers.newton.pairs import Move, Pairs, longest_step
from paretoq.workers.newton.system import Singular, System
from paretoq.workers.program import Controls, Iterate, Program

P = dict(
    log=0,
    cold=0.1,
    warm=0.003,
    omega=0.1,
    same=0,
    single=1,
    floor=0.01,
    kappa=0.7,
    soc=0,
    sig=3,
    q=2.0,
    tau=0.99,
    drop=0,
    enter=1.0,
    leave=10.0,
    gap=1e-7,
    corr=1,
)
STAT = dict(it=0, ev=0, f64=0, n=0)


@dataclass
class Direction:
    v: Vector
    extra: Vector
    on_equations: Vector
    moves: list[Move]


class Path:
    def __init__(self, form: Form, start: Iterate) -> None:
        self.form, self.terms = form, form.terms
        model, terms = form.model, form.terms
        v, known, n = start.v, start.multipliers, terms.size
        self.most = float(model.upper[0])
        self.is_capped = np.isfinite(self.most)
        gradients = terms.gradients(v)
        reach = np.abs(gradients) @ np.maximum(v, 0.1)
        kinked = [e.index for e in form.extremes]
        count = form.inequalities
        sizes = (
            np.abs(form.rows) @ reach + np.abs(form.extra_rows[:, : len(kinked)]) @ reach[kinked]
        )
        sizes = np.maximum(sizes, 0.1)
        size = np.abs(form.cost) @ reach + form.extra_cost[: len(kinked)] @ reach[kinked]
        if form.program.steps is not None:
            soft = ~form.hard
            size += np.mean(sizes[soft] / -form.extra_rows[soft, -1])
        size = max(size, 0.1)
        on_rows = form.joined(known) if known else np.zeros(len(sizes))
        mu = (P["warm"] if known else P["cold"]) * size / n
        rate = n / size
        self.free = np.arange(n)
        zero = np.zeros(n)
        v = (
            Pairs.centred(v, known.get("lower", zero), rate, mu).slack
            if known
            else np.maximum(v, 1e-2)
        )
        if self.is_capped:
            room = Pairs.centred(self.most - v, known.get("upper", zero), rate, mu).slack
            v = self.most * v / (v + room)
        self.v = v
        self.lower = Pairs(v, mu / v)
        gaps = self.most - v if self.is_capped else np.empty(0)
        self.upper = Pairs(gaps, mu / gaps)

        self.extra = np.zeros(len(form.extra_cost))
        self.voxels, self.sets, self.blocks = [], [], []
        for k, e in enumerate(form.extremes):
            self.extra[k] = e.sign * terms.values(v)[e.index]
        if form.program.steps is not None:
            self.extra[-1] = np.max(form.excess(v, self.extra)[soft] / -form.extra_rows[soft, -1])
        omega = max(1.0, P["omega"] * n)
        self.rows = Pairs.centred(
            np.maximum(-form.excess(v, self.extra)[:count], 0),
            np.maximum(on_rows[:count], 0),
            sizes[:count] ** 2 / size * P.get("rr", 0.1),
            mu,
            omega,
        )
        self.on_equations = on_rows[count:]
        self.precision = np.float32 if P["single"] and not form.extremes else np.float64
        self.mu = mu

    @property
    def pairs(self) -> list[Pairs]:
        return [self.lower, self.upper, self.rows, *self.voxels]

    @property
    def on_rows(self):
        return np.append(self.rows.multiplier, self.on_equations)

    def measure(self):
        form, v = self.form, self.v
        self.values = self.terms.values(v)
        self.gradients = self.terms.gradients(v)
        self.excess = form.excess(v, self.extra)
        self.weights = form.cost + self.on_rows @ form.rows
        self.gradient = self.weights @ self.gradients
        self.total = sum(p.weight * len(p.slack) for p in self.pairs)
        self.mu = sum(p.slack @ p.multiplier for p in self.pairs) / self.total
        self.loss = self.losses(self.gradient)
        self.extra_gradient = form.extra_cost + self.on_rows @ form.extra_rows
        self.gap = (
            self.loss
            + np.abs(self.on_rows * self.excess).sum()
            + np.abs(self.extra_gradient) @ np.maximum(1, np.abs(self.extra))
        )
        count = form.inequalities
        self.violation = max(
            self.excess[:count].max(initial=0), np.abs(self.excess[count:]).max(initial=0)
        )

    def losses(self, gradient):
        v = self.v
        return np.abs(gradient) @ np.where(
            gradient > 0, v, np.minimum(self.most - v, np.maximum(1, v))
        )

    def looks_infeasible(self):
        hard = self.on_rows * self.form.hard
        return (
            hard @ self.excess - self.losses(hard @ self.form.rows @ self.gradients)
            > FEASIBILITY * np.abs(hard).sum()
            > 0
        )

    def factor(self, loose=0):
        form, free = self.form, self.free
        hessian = Hessian(free, self.precision)
        couplings = self.terms.add_hessian(self.v, self.weights, hessian)
        coupled = np.flatnonzero(couplings)
        diagonal = self.lower.stiffness
        if self.is_capped:
            diagonal = diagonal + self.upper.stiffness
        e, m = len(self.extra), len(form.limits)
        border = np.vstack(
            [
                np.zeros((e, len(self.v))),
                form.rows @ self.gradients,
                np.sqrt(-couplings[coupled, None]) * self.gradients[coupled],
            ]
        )
        corner = np.zeros((len(border),) * 2)
        corner[e : e + m, :e] = form.extra_rows
        corner[:e, e : e + m] = form.extra_rows.T
        soft = np.append(1 / self.rows.stiffness, np.full(len(self.on_equations), 1e-14))
        corner[e:, e:] = np.diag(
            np.append(
                -soft,
                np.full(len(coupled), 1 + 1e-5 if self.precision == np.float32 else 1 + 1e-12),
            )
        )
        self.border_size = len(border)
        self.system = System(hessian.finish(), diagonal, border[:, free], corner)
        STAT["it"] += 1
        STAT["f64"] += self.precision == np.float64
        STAT["n"] += len(free)

    def direction(self, aims, damping, bend=0.0):
        free, e, count = self.free, len(self.extra), self.form.inequalities
        m = len(self.excess)
        rhs = aims[0] / self.lower.slack - self.gradient[free]
        if self.is_capped:
            rhs -= aims[1] / self.upper.slack
        rhs -= damping
        border = np.zeros(self.border_size)
        border[:e] = -self.extra_gradient
        border[e : e + m] = -self.excess - bend
        border[e : e + count] -= aims[2] / self.rows.multiplier
        dv, rest = self.system.solve(rhs, border)
        on_rows = rest[e : e + count]
        ds = (aims[2] - self.rows.slack * on_rows) / self.rows.multiplier - self.rows.slack
        moves = [
            self.lower.move(dv, aims[0]),
            self.upper.move(-dv[: len(self.upper.slack)], aims[1]),
            Move(ds, on_rows),
        ]
        full = np.zeros(len(self.v))
        full[free] = dv
        return Direction(full, rest[:e], rest[e + count : e + m], moves)

    def room(self, d):
        return np.min([p.room(m) for p, m in zip(self.pairs, d.moves)], axis=0)

    def step(self):
        pairs, form = self.pairs, self.form
        affine = self.direction([0.0] * len(pairs), 0.0)
        a, b = np.minimum(self.room(affine), 1)
        mu_aff = sum(p.gap(m, a, b) for p, m in zip(pairs, affine.moves)) / self.total
        sigma = min(1, mu_aff / self.mu) ** P["sig"]
        mu = max(
            sigma * self.mu,
            min(self.mu, P["floor"] * self.gap / self.total),
            0.1 * P["gap"] / self.total,
        )
        c = 1 if P["corr"] == 1 else min(a, b) if P["corr"] == 2 else a * b if P["corr"] == 3 else 0
        d = self.direction(
            [p.weight * mu - c * m.slack * m.multiplier for p, m in zip(pairs, affine.moves)], mu
        )
        if P["corr"] == 1 and min(self.room(d)) < 0.5 * min(a, b, 1) or min(self.room(d)) < 0.1:
            mu = max(mu, 0.3 * self.mu)
            d = self.direction([p.weight * mu for p in pairs], mu)
        a, b = np.minimum(P["tau"] * self.room(d), 1)
        if P["same"]:
            a = b = min(a, b)
        on_rows = self.rows.multiplier + b * d.moves[2].multiplier
        count = form.inequalities
        weights = form.cost + np.maximum(on_rows, self.rows.multiplier) @ form.rows[:count]
        slopes = self.gradients @ d.v
        new_weights = (
            form.cost
            + np.append(
                self.rows.multiplier + d.moves[2].multiplier, self.on_equations + d.on_equations
            )
            @ form.rows
        )
        descent = abs(
            new_weights @ slopes
            + (mu - mu / self.lower.slack) @ d.v[self.free]
            + ((mu / self.upper.slack) @ d.v[self.free] if self.is_capped else 0)
        )
        first = a
        for _ in range(30):
            v = self.v + a * d.v
            STAT["ev"] += 1
            bends = self.terms.values(v) - self.values - a * slopes
            rest = weights @ bends
            allowed = (
                P["kappa"] * a * descent
                + P.get("al", 0.1) * self.mu * self.total
                + 1e-13 * np.abs(weights) @ np.abs(self.values)
            )
            if rest <= allowed:
                break
            a *= np.clip(0.7 * allowed / rest, 0.2, 0.7) if np.isfinite(rest) else 0.2
        if a < first:
            b = min(b, max(a, b * P.get("db", 0)))
        if P["log"]:
            print(
                f"  mu {self.mu * self.total:.1e} gap {self.gap:.1e} loss {self.loss:.1e} viol {self.violation:.1e} a {first:.2f} {a:.2f} b {b:.2f} sig {mu / self.mu:.2g} n {len(self.free)} {(self.v > 1e-2).sum()} {self.precision.__name__} lam {self.on_rows.round(2)}"
            )
        for p, m in zip(pairs, d.moves):
            p.advance(m, a, b)
        self.v, self.extra = v, self.extra + a * d.extra
        self.on_equations = self.on_equations + b * d.on_equations
        true = -form.excess(v, self.extra)[:count]
        s = self.rows.slack
        self.rows.slack = np.where(true > P.get("rs", 0.5) * s, true, s)

    def iterate(self, status, message=""):
        multipliers = self.form.parted(self.on_rows)
        multipliers["lower"] = np.maximum(self.gradient, 0)
        multipliers["upper"] = np.maximum(-self.gradient, 0) * self.is_capped
        return Iterate(self.v, multipliers, status, message)


def minimize(model: DoseModel, program: Program, start: Iterate, controls: Controls) -> Iterate:
    path = Path(Form(model, program), start)
    if P["log"]:
        print("solve", bool(start.multipliers), program.cost, program.limits)
    best, since = np.inf, 0
    for _ in range(controls.options.get("max_iter", 100)):
        path.measure()
        if path.gap < P["gap"] and path.violation < 1e-8:
            return path.iterate("optimal")
        if controls.should_stop():
            return path.iterate("stopped")
        if path.looks_infeasible():
            return path.iterate("infeasible")
        since = 0 if path.gap < 0.5 * best else since + 1
        if not since:
            best = path.gap
        if since >= 4:
            path.precision = np.float64
        try:
            path.factor()
        except Singular:
            if path.precision == np.float64:
                return path.iterate("failed", "singular")
            path.precision = np.float64
            continue
        path.step()
    path.measure()
    return path.iterate("failed", "max_iter")
