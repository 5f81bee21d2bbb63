"""A first call of policyopt in a process: reading the file, the starts, the refinement and the check all count."""

import importlib
import pkgutil

import casadi as ca
import optuna.samplers  # noqa: F401
from meter import report

import policyopt


def solve(problem, policy, values):
    result = policyopt.solve(policyopt.load(problem), policy=policy, set=values)
    controls = {name: [schedule.times, schedule.values] for name, schedule in result.controls.items()}
    return {"status": result.status, "decisions": result.decisions, "readings": [controls]}


def sweep(problem, policy, vary):
    policyopt.sweep(problem, policy=policy, vary=vary)
    return {}


def over_samples(problem, policy, samples):
    problem = policyopt.load(problem)
    policyopt.solve(problem.replace(uncertainty=problem.uncertainty.replace(samples=samples)), policy=policy)
    return {}


def stress(problem, policy, values, samples):
    policyopt.stress(problem, policy=policy, set=values, samples=samples)
    return {}


def load_everything():
    """The package imports its parts when they are first used, and imports count in nobody's time."""
    ca.load_nlpsol("ipopt")
    for package in map(importlib.import_module, ("policyopt.api", "policyopt.optimize", "policyopt.studies")):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            importlib.import_module(module.name)


if __name__ == "__main__":
    load_everything()
    calls = {function.__name__: function for function in (solve, sweep, over_samples, stress)}
    report(lambda call, **arguments: calls[call](**arguments))
