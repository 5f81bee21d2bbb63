"""One plan through each simulator, with the answers in one form."""

from typing import NamedTuple

from policyopt.problem.errors import RunError
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.simulation.base import Status
from policyopt.simulation.casadi.simulator import CasadiSimulator
from policyopt.simulation.reference import replay


class Answer(NamedTuple):
    """What came of a run. The verdict is "ran", "chatters", "overdrawn" or "fails", and only "ran" has numbers."""

    verdict: str
    totals: list = []
    sizes: list = []
    rounds: tuple = ()


def problem_for(model, horizon, *totals, measures=None, controls=None, choose=None, **keys):
    """A compiled problem with one policy, whose outputs are these totals."""
    policy = {"measures": measures or {}, "controls": controls or {}, "choose": choose or {}}
    outputs = {f"total{place}": total for place, total in enumerate(totals)}
    return compiled_problem(Problem(model=model, horizon=horizon, outputs=outputs, policies={"plan": policy}, **keys))


def run_reference(compiled):
    """The answer of the SciPy simulator."""
    try:
        run = replay(compiled, compiled.plan(), rtol=1e-11)
    except RunError as error:
        causes = {"without end": "chatters", "would isolate": "overdrawn", "isolate.amount": "overdrawn"}
        return Answer(next((verdict for words, verdict in causes.items() if words in str(error)), "fails"))
    rounds = tuple(sum(switch.measure == measure.name for switch in run.switches) for measure in compiled.measures)
    return Answer("ran", *([table[total] for total in compiled.totals] for table in (run.totals, run.sizes)), rounds)


def run_casadi(compiled, tolerance=1e-10):
    """The answer of the CasADi simulator."""
    evaluation = CasadiSimulator(compiled).evaluate(compiled.plan(), tolerance)
    count = len(compiled.totals)
    if evaluation.residuals[-1] > 1e-9:
        return Answer("overdrawn")
    if not evaluation.ran or not evaluation.feasible:
        return Answer("chatters" if evaluation.status == Status.CHATTERS else "fails")
    return Answer("ran", evaluation.totals[:count].tolist(), evaluation.sizes[:count].tolist(), evaluation.rounds)
