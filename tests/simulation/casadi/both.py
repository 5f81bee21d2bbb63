"""One plan through each simulator, with the answers in one form."""

from typing import NamedTuple

from policyopt.problem.errors import RunError
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.simulation.base import Status
from policyopt.simulation.casadi.simulator import CasadiSimulator
from policyopt.simulation.reference import replay


class Answer(NamedTuple):
    verdict: str
    totals: list = []
    sizes: list = []
    rounds: tuple = ()


def case_for(model, horizon, *totals, measures=None, controls=None, choose=None, **keys):
    policy = {"measures": measures or {}, "controls": controls or {}, "choose": choose or {}}
    outputs = {f"total{place}": total for place, total in enumerate(totals)}
    return compiled_problem(Problem(model=model, horizon=horizon, outputs=outputs, policies={"plan": policy}, **keys))


def by_reference(compiled):
    try:
        run = replay(compiled, compiled.plan(), rtol=1e-11)
    except RunError as error:
        causes = {"without end": "chatters", "would isolate": "overdrawn", "isolate.amount": "overdrawn"}
        return Answer(next((verdict for words, verdict in causes.items() if words in str(error)), "fails"))
    rounds = tuple(sum(switch.measure == rule.name for switch in run.switches) for rule in compiled.measures)
    return Answer("ran", *([table[total] for total in compiled.totals] for table in (run.totals, run.sizes)), rounds)


def by_evaluator(compiled, tolerance=1e-10):
    evaluation, count = CasadiSimulator(compiled).evaluate(compiled.plan(), tolerance), len(compiled.totals)
    if evaluation.residuals[-1] > 1e-9:
        return Answer("overdrawn")
    if not evaluation.ran or not evaluation.feasible:
        return Answer("chatters" if evaluation.status == Status.CHATTERS else "fails")
    return Answer("ran", evaluation.totals[:count].tolist(), evaluation.sizes[:count].tolist(), evaluation.rounds)
