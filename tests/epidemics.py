"""Small problems for the optimiser's tests, and the SIR model's closed forms."""

import math
from pathlib import Path

from scipy.integrate import quad
from scipy.optimize import brentq

import policyopt

KNOWN = Path(__file__).parent / "problems"


def known(name):
    """The problem of this name in tests/problems."""
    return policyopt.load(KNOWN / f"{name}.toml")


def sir(policy, *, parameters=None, flows=None, compartments=None, **keys):
    """The catalogue's SIR model, R0 = 3, under one policy."""
    model = {"use": "sir", "parameters": parameters or {}, "flows": flows or {}, "compartments": compartments or {}}
    return policyopt.load({"horizon": 300, "model": model, "policies": {"only": policy}, **keys})


def free(**keys):
    """A policy with one free control, u."""
    return {"controls": {"u": {"min": 0, "max": 0.7, **keys}}}


def codes(result):
    """The codes of a result's warnings, in order."""
    return [warning.code for warning in result.warnings]


def peak(r0, s0, i0):
    """The SIR model's highest prevalence, from its invariant I + S - ln(S) / R0 at S = 1 / R0. It needs R0 S0 > 1."""
    return i0 + s0 - (1 + math.log(r0 * s0)) / r0


def arrival(beta, gamma, i0, level):
    """The time, and S, at which an uncontrolled epidemic first reaches a level.

    The SIR invariant gives I as a function of S, and the time is the quadrature of dS / (beta S I).
    """

    def infected(s):
        return 1 - s + gamma / beta * math.log(s / (1 - i0))

    s = brentq(lambda s: infected(s) - level, gamma / beta, 1 - i0, xtol=1e-15)
    return quad(lambda s: 1 / (beta * s * infected(s)), s, 1 - i0, epsabs=0, epsrel=1e-11, limit=500)[0], s
