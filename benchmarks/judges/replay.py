"""The value of a plan, as policyopt's reference simulator gives it."""

import math

import numpy as np
from hard_problems.case import Case
from hard_problems.epidemic import Array, Table

import policyopt


def replayed_value(case: Case, plan: Array) -> float:
    """The plan's objective, or infinity if it is not of the policy or breaks a constraint."""
    lowest, highest = case.policy.bounds()
    if (plan < lowest).any() or (plan > highest).any() or not case.policy.allows(plan):
        return math.inf
    problem, samples = policyopt.load(case.tables(plan)), case.samples
    rates: list[Table] = [{}]
    if samples:
        rates = [{"beta": beta, "gamma": gamma} for beta, gamma in zip(samples.beta, samples.gamma, strict=True)]
    runs = [policyopt.simulate(problem, set=values) for values in rates]
    broken = sum(not all(constraint.met for constraint in run.constraints.values()) for run in runs)
    if broken > (samples.may_break if samples else 0):
        return math.inf
    return float(samples.objective(np.array([run.objective for run in runs]))) if samples else runs[0].objective
