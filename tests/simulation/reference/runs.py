"""Short ways to state a problem and replay it."""

import tomllib
from pathlib import Path

import numpy as np

from policyopt.problem.expressions.parser import parse
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.simulation.reference import replay

SIR = {
    "parameters": {"beta": 0.3, "gamma": 0.1, "u": 0, "I0": 1e-4},
    "compartments": {"S": "1 - I0", "I": "I0", "R": 0},
    "flows": {"infection": "S -> I: beta * (1 - u) * S * I", "recovery": "I -> R: gamma * I"},
}

# X' = u + v adds up the levers, so every switch time follows by arithmetic.
METER = {
    "parameters": {"u": 0, "v": 0},
    "compartments": {"X": 0, "S": 100, "Q": 0},
    "equations": {"X": "u + v"},
}


def problem_tables(name):
    """The tables of a file in tests/problems."""
    return tomllib.loads((Path(__file__).parents[2] / "problems" / f"{name}.toml").read_text())


def changed(model, **tables):
    """A model with entries added to its tables, or replaced."""
    return model | {key: model.get(key, {}) | table for key, table in tables.items()}


class Replay:
    """One replay. Indexing gives a total by its text."""

    def __init__(self, model, horizon, *totals, measures=None, controls=None, rtol=1e-10, **keys):
        problem = Problem(
            model=model,
            horizon=horizon,
            outputs={f"total{place}": total for place, total in enumerate(totals)},
            policies={"plan": {"measures": measures or {}, "controls": controls or {}}},
            **keys,
        )
        compiled = compiled_problem(problem)
        self.run = replay(compiled, compiled.plan(), rtol=rtol)
        self.totals = [self[total] for total in totals]
        self.times = [time for switch in self.run.switches for time in (switch.on, switch.off)]
        self.codes = [warning.code for warning in self.run.warnings]
        self.trajectory = self.run.trajectory

    def __getitem__(self, total):
        return self.run.totals[parse(total)]

    def at(self, name, time):
        """The samples at a time: two at a jump, otherwise one."""
        return list(self.trajectory[name][self.trajectory.times == time])

    def local_maxima(self, name):
        """The heights and the times of the local maxima."""
        times, firsts = np.unique(self.trajectory.times, return_index=True)
        values = self.trajectory[name][firsts]
        maxima = 1 + np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]))
        return values[maxima], times[maxima]
