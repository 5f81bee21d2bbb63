"""How much faster the CasADi simulator runs one relay policy than `solve_ivp` with events, at equal accuracy."""

import math
import time
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from harness import table
from scipy.integrate import solve_ivp

from policyopt.problem.problem import Problem, compiled_problem
from policyopt.simulation.casadi.integrator.driver import integrator_of
from policyopt.simulation.casadi.simulator import CasadiSimulator
from policyopt.simulation.reference import replay

N, MU, GAMMA, BETA, LOCKED, ON, OFF, HORIZON, END = 5000, 0.01 / 365, 1 / 6, 0.5, 0.15, 250, 50, 365, 730
ACCURACIES = (1e-6, 1e-8)
METHODS = ("RK45", "DOP853", "LSODA")

Contender = Callable[[float], list[float]]


class Row(NamedTuple):
    """One simulator's time at one accuracy."""

    accuracy: float
    method: str
    error: float
    milliseconds: float
    speedup: float
    """Over `solve_ivp` with its default method."""


def relay(label: str) -> Problem:
    """The relay problem. Those with different labels share no integrator, so one can be compiled and another not."""
    flows = {
        "infection": f"S -> I: beta * S * I / {N}",
        "recovery": f"I -> R: {GAMMA} * I",
        "births": f"-> S: {MU * N}",
        **{f"deaths_{name}": f"{name} -> : {MU} * {name}" for name in "SIR"},
    }
    lockdown = {"when": f"I >= {ON}", "until": f"I <= {OFF}", "set": {"beta": LOCKED}}
    return Problem(
        horizon=HORIZON,
        aftermath=END - HORIZON,
        model={"parameters": {"beta": BETA}, "compartments": {"S": N - 1, "I": 1, "R": 0}, "flows": flows},
        outputs={label: "integral(infection)", "days": "days_on(lockdown)", "highest": "peak(I)"},
        policies={"relay": {"measures": {"lockdown": lockdown}}},
    )


def by_scipy(method: str, rtol: float) -> list[float]:
    """The infections, the days of lockdown and the peak, by `solve_ivp`."""

    def rates(_, y):
        S, I, R, _ = y.tolist()
        infection = beta * S * I / N
        return [MU * (N - S) - infection, infection - (GAMMA + MU) * I, GAMMA * I - MU * R, infection]

    def peak_event(_, y):
        return beta * y[0] / N - GAMMA - MU

    def threshold(_, y):
        return OFF - y[1] if locked else y[1] - ON

    peak_event.direction, threshold.direction, threshold.terminal = -1, 1, True
    t, y, locked, days, peak = 0.0, [N - 1, 1, 0, 0], False, 0.0, 0.0
    while t < END:
        beta = LOCKED if locked else BETA
        stop, events = (HORIZON, [peak_event, threshold]) if t < HORIZON else (END, [peak_event])
        part = solve_ivp(rates, (t, stop), y, method=method, events=events, rtol=rtol, atol=rtol)
        if locked:
            days += part.t[-1] - t
        t, y, locked = part.t[-1], part.y[:, -1], part.status == 1 and not locked
        peak = max(peak, y[1], *(top[1] for top in part.y_events[0]))
    return [y[3], days, peak]


def by_simulator(label: str, *, native: bool) -> Contender | None:
    """The same by the CasADi simulator, as generated C code if `native`. None if that cannot be compiled."""
    compiled = compiled_problem(relay(label))
    simulator, plan = CasadiSimulator(compiled), compiled.plan()
    integrator = integrator_of(simulator.system)
    if not native:
        integrator.keep_interpreting()
    elif not integrator.compile():
        return None
    return lambda tolerance: simulator.evaluate(plan, tolerance).totals.tolist()


def loosest_tolerance(contender: Contender, exact: list[float], accuracy: float) -> tuple[float, float]:
    """The loosest tolerance that is accurate enough, and not by luck: the next two are as well. And its error."""
    tolerances = 10 ** -np.arange(4, 12, 0.25)
    errors: list[float] = []
    for index, tolerance in enumerate(tolerances):
        errors.append(float(np.abs(np.divide(contender(tolerance), exact) - 1).max()))
        if index >= 2 and max(errors[-3:]) <= accuracy:
            return float(tolerances[index - 2]), errors[-3]
    raise RuntimeError(f"no tolerance reaches an accuracy of {accuracy:g}")


def rows(repeats: int = 15) -> list[Row]:
    """Time every simulator at each accuracy, against the reference simulator at a tolerance of 1e-13."""
    compiled = compiled_problem(relay("infections"))
    exact = list(replay(compiled, compiled.plan(), rtol=1e-13).totals.values())
    contenders: dict[str, Contender] = {f"solve_ivp, {method}": partial(by_scipy, method) for method in METHODS}
    for label in ("interpreted", "compiled"):
        if contender := by_simulator(label, native=label == "compiled"):
            contenders[f"CasADi, {label}"] = contender
    table_rows = []
    for accuracy in ACCURACIES:
        tolerances = {name: loosest_tolerance(contender, exact, accuracy) for name, contender in contenders.items()}
        best = dict.fromkeys(contenders, math.inf)
        for _, name, _ in product(range(repeats), contenders, range(3)):
            start = time.process_time()
            contenders[name](tolerances[name][0])
            best[name] = min(best[name], time.process_time() - start)
        plain = best[f"solve_ivp, {METHODS[0]}"]
        table_rows += [
            Row(accuracy, name, tolerances[name][1], 1e3 * seconds, plain / seconds) for name, seconds in best.items()
        ]
    return table_rows


def section() -> str:
    method = (
        "One run of a relay policy. Each simulator gets the loosest tolerance at which infections, days of lockdown\n"
        "and the peak are all as accurate as required. Times are the least of 45, taken in turn."
    )
    cells = [
        [f"{row.accuracy:.0e}", row.method, f"{row.error:.1e}", f"{row.milliseconds:.3f}", f"{row.speedup:.1f}"]
        for row in rows()
    ]
    header = ["Accuracy", "Simulator", "Error", "Milliseconds", "Speed over RK45"]
    return "\n\n".join(["## The simulator", method, table(header, cells)])
