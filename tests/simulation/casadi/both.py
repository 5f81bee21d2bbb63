"""One plan through each simulator, with the answers in one form."""

from typing import NamedTuple

from policyopt.problem.errors import RunError
from policyopt.problem.problem import Problem, case_of
from policyopt.simulation.casadi.integrator.step_state import Status
from policyopt.simulation.casadi.simulator import Evaluator
from policyopt.simulation.reference import replay


class Answer(NamedTuple):
    verdict: str
    totals: list = []
    sizes: list = []
    rounds: tuple = ()


def case_for(model, horizon, *totals, measures=None, controls=None, choose=None, **keys):
    policy = {"measures": measures or {}, "controls": controls or {}, "choose": choose or {}}
    outputs = {f"total{place}": total for place, total in enumerate(totals)}
    return case_of(Problem(model=model, horizon=horizon, outputs=outputs, policies={"plan": policy}, **keys))


def by_reference(case):
    try:
        run = replay(case, case.plan(), rtol=1e-11)
    except RunError as error:
        causes = {"without end": "chatters", "would isolate": "overdrawn", "isolate.amount": "overdrawn"}
        return Answer(next((verdict for words, verdict in causes.items() if words in str(error)), "fails"))
    rounds = tuple(sum(switch.measure == rule.name for switch in run.switches) for rule in case.rules)
    return Answer("ran", *([table[total] for total in case.totals] for table in (run.totals, run.sizes)), rounds)


def by_evaluator(case, tolerance=1e-10):
    outcome, count = Evaluator(case)(case.plan(), tolerance), len(case.totals)
    if outcome.excesses[-1] > 1e-9:
        return Answer("overdrawn")
    if not outcome.ran or not outcome.feasible:
        return Answer("chatters" if outcome.status == Status.CHATTERS else "fails")
    return Answer("ran", outcome.totals[:count].tolist(), outcome.sizes[:count].tolist(), outcome.rounds)
