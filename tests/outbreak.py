"""An outbreak simulated by SciPy alone, and the problem that describes it."""

import numpy as np
from scipy.integrate import solve_ivp

import policyopt

PEOPLE, SEED, BETA, GAMMA = 1e5, 20.0, 0.5, 0.2


def truth(days=60, cut=lambda t: 0.0):
    """On each day from 0: the infectious, and all infections so far."""

    def rates(t, y):
        infection = BETA * (1 - cut(t)) * (PEOPLE - SEED - y[1]) * y[0] / PEOPLE
        return [infection - GAMMA * y[0], infection]

    return solve_ivp(rates, (0, days), [SEED, 0], "DOP853", np.arange(days + 1.0), rtol=1e-12, atol=1e-12).y


def problem(parameters=None, **keys):
    """The SIR problem of the outbreak, with wrong guesses for beta and gamma. `seen` is a share that is reported."""
    values = {"N": PEOPLE, "I0": SEED, "beta": 0.3, "gamma": 0.1, "seen": 1.0, **(parameters or {})}
    return policyopt.load({"horizon": 120, "model": {"use": "sir", "parameters": values}, **keys})


def fit(columns, observe, estimate=("beta", "gamma"), on=None, **options):
    """A quick fit of `on`, or else of `problem()`, to these columns. Without a column of times, they begin on day 1."""
    days = {"day": np.arange(1, 1 + len(next(iter(columns.values()))))}
    data = columns if columns.keys() & {"day", "date", "week"} else days | columns
    options = {"samples": 0, "starts": 2, **options}
    return policyopt.fit(on or problem(), data=data, observe=observe, estimate=estimate, **options)


def values(answer):
    """A fit's estimates by name."""
    return {name: estimate.value for name, estimate in answer.estimates.items()}


def codes(answer):
    """The codes of an answer's warnings."""
    return {notice.code for notice in answer.warnings}
