"""Seeded, mostly smooth problems on many scales, each with a plan that is known to meet its constraints."""

import json
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import policyopt

KINDS = (
    "least restriction",
    "free",
    "stepped",
    "two controls",
    "lockdown",
    "cyclic",
    "relay",
    "levels",
    "mixed",
    "isolation",
)

Table = dict[str, Any]


class Generated(NamedTuple):
    """A generated problem, and which of `KINDS` its policy is."""

    kind: str
    problem: policyopt.Problem
    exact: float | None
    """The optimum, where it has a closed form."""


class _Epidemic(NamedTuple):
    r0: float
    gamma: float
    population: float
    seed: float
    horizon: float


def generate(number: int) -> Generated:
    """The problem with this number, which seeds it.

    R0 is from 1.1 to 12 and the seed from 1e-9 to 1e-2, in fractions or head counts, over 30 to 3,000 days.
    """
    random, kind = np.random.default_rng([2026, number]), KINDS[number % len(KINDS)]
    r0, seed, horizon = (_log_uniform(random, *ends) for ends in ((1.1, 12), (1e-9, 1e-2), (30, 3000)))
    population = float(random.choice([1, 1, 5e3, 1e6, 1e8]))
    # The recovery rate is such that an uncontrolled epidemic peaks well inside the horizon.
    generations = (3 - math.log(seed)) / (r0 - 1) + 3
    epidemic = _Epidemic(r0, generations / (horizon * random.uniform(0.15, 0.5)), population, seed, round(horizon))
    if kind == "least restriction":
        return _least_restriction(random, epidemic)
    strongest = min(0.95, (1 - 1 / r0) * random.uniform(0.8, 1.4))
    policy, witness = _policies(kind, random, epidemic, strongest)
    tables = {
        "horizon": epidemic.horizon,
        "aftermath": epidemic.horizon * int(random.choice([0, 1, 2])),
        "model": _model(random, epidemic, kind),
        "costs": _costs(random, epidemic, kind, strongest),
    }
    if random.random() < 0.6:
        uncontrolled, reached = (_peak(tables, plan) for plan in ({}, witness))
        cap = reached + random.uniform(0.02, 0.7) * max(uncontrolled - reached, 0.01 * uncontrolled)
        tables["constraints"] = {"beds": f"peak(I) <= {cap:.6e}"}
    return Generated(kind, policyopt.load({**tables, "policies": {"family": policy}}), None)


def best_known() -> dict[int, float]:
    """The best known objective of the first 200 problems: a closed form, or the best of long searches by policyopt."""
    stored = json.loads((Path(__file__).parent / "stored" / "best_known.json").read_text())
    return {int(number): value for number, value in stored.items()}


def _log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return float(math.exp(random.uniform(math.log(low), math.log(high))))


def _peak(tables: Table, policy: Table) -> float:
    """The highest prevalence under a fixed policy."""
    result = policyopt.simulate(policyopt.load({**tables, "policies": {"plan": policy}, "outputs": {"top": "peak(I)"}}))
    return float(result.outputs["top"] or 0)


def _sir(epidemic: _Epidemic) -> Table:
    r0, gamma, population, seed, _ = epidemic
    return {
        "parameters": {"beta": r0 * gamma, "gamma": gamma, "N": population, "u": 0, "v": 0},
        "compartments": {"S": population * (1 - seed), "I": population * seed, "R": 0},
        "flows": {"infection": "S -> I: beta * (1 - u) * S * I / N", "recovery": "I -> R: gamma * I"},
    }


def _least_restriction(random: np.random.Generator, epidemic: _Epidemic) -> Generated:
    """A problem with a closed form: the least integral of u under a cap, (uncontrolled peak - cap) / (gamma cap)."""
    r0, gamma, population, seed, horizon = epidemic
    peak = 1 - (1 + math.log(r0 * (1 - seed))) / r0
    cap = seed + (peak - seed) * random.uniform(0.3, 0.8)
    exact = (peak - cap) / (gamma * cap)
    # The recovery rate is raised until the controlled epidemic, too, ends within the horizon.
    gamma = max(gamma, 1.5 * ((3 - math.log(seed)) / (r0 - 1) + (1 - 1 / r0) / cap) / horizon)
    tables = {
        "horizon": horizon,
        "aftermath": 3 * horizon,
        "model": _sir(epidemic._replace(gamma=gamma)),
        "costs": {"restriction": "integral(u)"},
        "constraints": {"beds": f"peak(I) <= {cap * population!r}"},
        "policies": {"family": {"controls": {"u": {"min": 0, "max": 1 - 0.7 / r0}}}},
    }
    exact *= epidemic.gamma / gamma  # for the raised recovery rate
    return Generated("least restriction", policyopt.load(tables), exact)


def _model(random: np.random.Generator, epidemic: _Epidemic, kind: str) -> Table:
    """An SIR, SEIR, SIRS or delay model, with what this kind of policy acts on."""
    model, shape = _sir(epidemic), random.choice(["sir", "seir", "sirs", "delay"], p=[0.35, 0.3, 0.2, 0.15])
    if shape == "seir":
        model["compartments"] |= {"E": model["compartments"]["I"], "I": 0}
        model["flows"] |= {"infection": "S -> E: beta * (1 - u) * S * I / N", "onset": "E -> I: 3 * gamma * E"}
    elif shape == "sirs":
        model["flows"]["waning"] = f"R -> S: R / {epidemic.horizon * random.uniform(0.5, 2):.4g}"
    elif shape == "delay":
        model["flows"]["recovery"] = "I -> R: delayed(infection, 1 / gamma)"
    if kind == "two controls":
        model["flows"]["vaccination"] = "S -> R: v * S"
    if kind == "isolation":
        model["compartments"]["Q"] = 0
    return model


def _costs(random: np.random.Generator, epidemic: _Epidemic, kind: str, strongest: float) -> Table:
    """The share infected, and the effort at a random price."""
    price = _log_uniform(random, 0.3, 5) / epidemic.horizon
    effort = {"isolation": "Q / N"}.get(kind, f"(u / {strongest:.3f})^{random.choice([1, 2, 2])}")
    costs = {"infections": "integral(infection) / N", "economy": f"{price:.4g} * integral({effort})"}
    if kind == "two controls":
        costs["vaccines"] = f"{0.1 * epidemic.horizon:.4g} * integral(v^2)"
    if kind == "relay":
        costs["disruption"] = "0.01 * changes(u)"
    return costs


def _policies(kind: str, random: np.random.Generator, epidemic: _Epidemic, strongest: float) -> tuple[Table, Table]:
    """A policy with choices, and a witness: one plan of it, by which a feasible cap is set."""
    horizon, population = epidemic.horizon, epidemic.population
    free: Table = {"min": 0, "max": strongest}
    steady = {"measures": {"m": {"set": {"u": 0.5 * strongest}}}}
    if kind in ("free", "stepped", "two controls", "levels", "mixed"):
        steps = {"stepped": int(random.integers(8, 60)), "levels": int(random.integers(6, 14)), "mixed": 12}
        control = {"levels": [0, 0.5 * strongest, strongest]} if kind == "levels" else free
        family: Table = {"controls": {"u": control | ({"step": horizon / steps[kind]} if kind in steps else {})}}
        if kind == "two controls":
            family["controls"]["v"] = {"min": 0, "max": 3 / horizon}
        if kind == "mixed":
            family["controls"]["u"]["max"] = 0.5 * strongest
            closure = {"start": "day", "duration": horizon / 8, "set": {"u": strongest}}
            family |= {"choose": {"day": [0, 0.8 * horizon]}, "measures": {"m": closure}}
            steady["measures"]["closure"] = closure | {"start": 0.2 * horizon}
        return family, steady
    height = population * (1 - (1 + math.log(epidemic.r0)) / epidemic.r0)
    window = {"day": [0, 0.6 * horizon], "days": [0.02 * horizon, horizon]}
    measure, ranges = {
        "lockdown": ({"start": "day", "duration": "days", "set": {"u": "x"}}, window | {"x": [0, strongest]}),
        "cyclic": (
            {"start": "day", "every": horizon / 10, "duration": f"x * {horizon / 10}", "set": {"u": strongest}},
            {"day": window["day"], "x": [0.05, 1]},
        ),
        "relay": (
            {"when": "I >= on", "until": "I <= x * on", "set": {"u": strongest}},
            {"on": {"min": 0.02 * height, "max": height, "log": True}, "x": [0.05, 0.8]},
        ),
        "isolation": (
            {"start": "day", "duration": "days", "isolate": {"from": "S", "to": "Q", "amount": "x * S"}},
            window | {"x": [0, 0.8]},
        ),
    }[kind]
    chosen = {"day": 0.1 * horizon, "days": 0.7 * horizon, "on": 0.3 * height, "x": 0.5 * min(strongest, 0.8) + 0.05}
    witness = {name: {"options": [chosen[name]]} for name in ranges}
    return {"choose": ranges, "measures": {"m": measure}}, {"choose": witness, "measures": {"m": measure}}
