"""From a stated problem to one checked Case a policy."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import product
from typing import TYPE_CHECKING

from policyopt.problem import limits
from policyopt.problem.compiled.dynamics import Dynamics, Pieces, check_name, in_order, parse_model, uses
from policyopt.problem.compiled.measure import checked_number, parse_measure
from policyopt.problem.compiled.plan import parse_control, parse_decision
from policyopt.problem.compiled.problem import CompiledProblem, ConstraintSpec, totals_in
from policyopt.problem.compiled.today import from_today
from policyopt.problem.errors import ProblemError, located, unknown
from policyopt.problem.expressions.scope import Scope
from policyopt.problem.expressions.tree import COMPARISONS, Node, evaluate, names
from policyopt.problem.schema.policy import Policy
from policyopt.problem.stratification.flat import Flat, words_in
from policyopt.problem.stratification.levers import for_groups
from policyopt.problem.totals import LEVER_TOTALS, MEASURE_TOTALS

if TYPE_CHECKING:
    from policyopt.problem.problem import Problem


def assemble(problem: Problem) -> dict[str, CompiledProblem]:
    if problem.policies.get("none", Policy()) != Policy():
        raise ProblemError("the name none is reserved for doing nothing; rename this policy", "policies.none")
    if len(problem.policies) > limits.POLICIES:
        raise ProblemError(f"a problem may have {limits.POLICIES} policies at most", "policies")
    policies = {**problem.policies, "none": Policy()}
    if groups := problem.model.groups:
        words = words_in(problem.model_dump(mode="json", exclude={"model", "title"}, warnings=False))
        flat = Flat(problem.model, groups, problem.calendar, words)
        dynamics = flat.dynamics()
        policies = {name: for_groups(policy, flat, f"policies.{name}") for name, policy in policies.items()}
    else:
        dynamics = parse_model(problem.model, problem.calendar)
    return {name: _compiled(problem, dynamics, name, policy) for name, policy in policies.items()}


def _compiled(problem: Problem, dynamics: Dynamics, name: str, policy: Policy) -> CompiledProblem:
    key, constants = f"policies.{name}", dynamics.base_values()
    for table, most in (("choose", limits.DECISIONS), ("measures", limits.MEASURES)):
        if len(getattr(policy, table)) > most:
            raise ProblemError(f"this table may have {most} entries at most", f"{key}.{table}")
    for decision in policy.choose:
        check_name(decision, dynamics.scope.kinds, f"{key}.choose.{decision}")
    scope = dynamics.scope.with_decisions(policy.choose)
    for lever in policy.controls:
        with located(f"{key}.controls.{lever}"):
            scope.require(lever, "parameter")
    horizon, aftermath = _lengths(problem, dynamics.scope, constants)
    goals = _Goals(problem, dynamics.scope, policy)
    compiled = CompiledProblem(
        policy=name,
        dynamics=dynamics,
        constants=constants,
        horizon=horizon,
        aftermath=aftermath,
        stop_when=None if problem.stop_when is None else dynamics.scope.condition(problem.stop_when, "stop_when"),
        decisions={
            decision: parse_decision(given, scope, constants, f"{key}.choose.{decision}")
            for decision, given in policy.choose.items()
        },
        controls={
            lever: parse_control(given, scope, f"{key}.controls.{lever}") for lever, given in policy.controls.items()
        },
        measures=tuple(
            parse_measure(measure, given, scope, f"{key}.measures.{measure}")
            for measure, given in policy.measures.items()
        ),
        costs=goals.read(problem.costs, "costs"),
        constraints=goals.constraints(f"{key}.constraints"),
        outputs=goals.read(problem.outputs, "outputs"),
        left_out=tuple(goals.left_out),
        replans=policy.replan is not None,
    )
    _check_numbers(compiled, key)
    _check_levers(compiled, key)
    _check_instants(compiled, key)
    _check_delays(compiled, key)
    return from_today(compiled)


def _lengths(problem: Problem, scope: Scope, constants: Mapping[str, float]) -> tuple[float, float]:
    with located("horizon"):
        horizon = evaluate(scope.constant(problem.horizon, "", date=True), constants)
        if horizon <= 0:
            raise ProblemError(f"the horizon must be positive; found {horizon:g}")
        if horizon < limits.SHORTEST_HORIZON:
            raise ProblemError(f"the horizon must be at least {limits.SHORTEST_HORIZON:g}; found {horizon:g}")
    with located("aftermath"):
        aftermath = checked_number("aftermath", evaluate(scope.constant(problem.aftermath, ""), constants))
    if horizon + aftermath > limits.RUN_LENGTH:
        raise ProblemError(f"horizon and aftermath may add up to {limits.RUN_LENGTH} at most", "horizon")
    return horizon, aftermath


class _Goals:
    """Reads costs, constraints and outputs, which may name the decisions and measures of any policy."""

    def __init__(self, problem: Problem, scope: Scope, policy: Policy) -> None:
        self.problem, self.policy = problem, policy
        decisions = {name for other in problem.policies.values() for name in other.choose} - scope.kinds.keys()
        self.scope = scope.with_decisions(sorted(decisions))
        self.foreign = decisions - policy.choose.keys()
        self.measures = [name for other in problem.policies.values() for name in other.measures]
        self.left_out: list[str] = []

    def read(self, table: Mapping[str, str | float], key: str, *, condition: bool = False) -> dict[str, Node]:
        parsed = {}
        for name, source in table.items():
            with located(f"{key}.{name}"):
                node = self.scope.summary(source, "", condition=condition)
                for total in totals_in([node]):
                    if total.op in MEASURE_TOTALS and total.name not in self.measures:
                        raise ProblemError(unknown("measure", total.name, self.measures))
                    if total.op in LEVER_TOTALS:
                        self.scope.require(total.name, "parameter")
                if condition and node.op not in COMPARISONS:
                    raise ProblemError("a constraint is one comparison; give each its own name")
                if not (foreign := self.foreign.intersection(names(node))):
                    parsed[name] = node
                elif key.startswith("policies."):
                    raise ProblemError(f"{min(foreign)} is a decision of another policy")
                else:
                    self.left_out.append(f"{key}.{name}")
        return parsed

    def constraints(self, own_key: str) -> dict[str, ConstraintSpec]:
        for name in self.policy.constraints.keys() & self.problem.constraints.keys():
            raise ProblemError(f"the problem already has a constraint {name}; rename this one", own_key)
        nodes = self.read(self.problem.constraints, "constraints", condition=True)
        nodes |= self.read(self.policy.constraints, own_key, condition=True)
        return {name: self._limit(node) for name, node in nodes.items()}

    def _limit(self, comparison: Node) -> ConstraintSpec:
        def varies(side: Node) -> bool:
            return bool(totals_in([side]) or self.policy.choose.keys() & names(side))

        left, right = comparison.args
        upper = comparison.op in ("<=", "<")
        return (
            ConstraintSpec(right, left, not upper)
            if varies(right) and not varies(left)
            else ConstraintSpec(left, right, upper)
        )


def _check_numbers(compiled: CompiledProblem, key: str) -> None:
    for rule in compiled.measures:
        for number, node in rule.numbers.items():
            with located(f"{key}.measures.{rule.name}.{number}"):
                _check_number(compiled, number, node)
    for lever, dial in compiled.controls.items():
        with located(f"{key}.controls.{lever}"):
            if not any(compiled.decisions.keys() & names(node) for node in dial.formulas()):
                (dial.schedule if dial.fixed else dial.control_bounds)(compiled.constants, compiled.horizon)


def _check_number(compiled: CompiledProblem, number: str, node: Node) -> None:
    """Refuse a bad number, or a decision whose own range holds one. Other bad values are infeasible."""
    used = [name for name in names(node) if name in compiled.decisions]
    if number == "rounds" and any(compiled.decisions[name].continuous for name in used):
        raise ProblemError("rounds is a whole number; give its decision integer = true")
    if node.op == "name" or not set(used) & set(compiled.free_decisions):
        for corner in product(*({compiled.decisions[name].low, compiled.decisions[name].high} for name in used)):
            value = evaluate(node, {**compiled.constants, **dict(zip(used, corner, strict=True))})
            checked_number(number, value)
            if number == "review" and value * limits.PERIODS < compiled.horizon:
                raise ProblemError(f"there may be {limits.PERIODS} reviews at most; lengthen or remove review")


def _reached(roots: Iterable[str], needs: Mapping[str, list[str]]) -> set[str]:
    reached: set[str] = set()
    pending = list(roots)
    while pending:
        if (name := pending.pop()) not in reached:
            reached.add(name)
            pending += needs.get(name, [])
    return reached


def _check_levers(compiled: CompiledProblem, key: str) -> None:
    model = compiled.dynamics
    instant = model.needs(through_delays=False)
    for rule in compiled.measures:
        for lever, node in (*rule.set.items(), *rule.scale.items()):
            instant[lever] += [used for used in uses(node, through_delays=False) if used not in model.parameters]
    in_order(instant, f"{key}.measures")

    watched = [*model.rates.values(), *compiled.totals, *(pulse.amount for pulse in model.impulses.values())]
    watched += filter(None, (compiled.stop_when, *(n for r in compiled.measures for n in (r.when, r.until, r.amount))))
    settings = [node for rule in compiled.measures for node in (*rule.set.values(), *rule.scale.values())]
    roots = [used for node in watched for used in uses(node)]
    roots += [used for node in settings for used in uses(node) if used not in model.parameters]
    roots += [total.name for total in compiled.totals if total.op in LEVER_TOTALS]
    felt = _reached(roots, model.needs(through_delays=True))
    for lever in compiled.levers:
        if lever not in felt:
            raise ProblemError(f"no flow, equation or total uses the lever {lever}, so it would change nothing", key)

    stated = [
        *compiled.formulas(),
        *compiled.goals(),
        *(node for rule in compiled.measures for node in rule.numbers.values()),
    ]
    stated += [node for dial in compiled.controls.values() for node in dial.formulas()]
    mentioned = {name for node in stated for name in names(node)}
    for decision in compiled.decisions:
        if decision not in mentioned:
            raise ProblemError(f"nothing uses the decision {decision}; use or remove it", f"{key}.choose.{decision}")


def _check_instants(compiled: CompiledProblem, key: str) -> None:
    model = compiled.dynamics
    instants = [time for own in model.parameters.values() if isinstance(own, Pieces) for time in own.changes]
    instants += [pulse.at for pulse in model.impulses.values()]
    used = _reached((name for time in instants for name in names(time)), model.needs(through_delays=True))
    if changed := used.intersection(compiled.levers):
        raise ProblemError(
            f"{min(changed)} sets the time of a history or a transfer, which is fixed in a run; it cannot be a lever. "
            "Vary it with sweep, or state the change as a measure whose start is a decision",
            key,
        )


def _check_delays(compiled: CompiledProblem, key: str) -> None:
    needs = compiled.dynamics.needs(through_delays=True)
    for term in compiled.delays:
        length = term.args[1]
        if changed := _reached(names(length), needs).intersection(compiled.levers):
            raise ProblemError(f"{min(changed)} sets a delay, which is constant in a run; it cannot be a lever", key)
        lowest = {name: allowed.low for name, allowed in compiled.decisions.items()}
        with located("model"):
            if (value := evaluate(length, {**compiled.constants, **lowest})) <= 0:
                raise ProblemError(f"the delay in {term} must be positive; found {value:g}")
            if value * limits.PERIODS < compiled.end:
                raise ProblemError(
                    f"the delay in {term} fits into the run more than {limits.PERIODS} times; lengthen or remove it"
                )
