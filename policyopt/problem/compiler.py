"""The compiler: from the tables of a problem to one checked `CompiledProblem` for each policy."""

from collections.abc import Iterable, Mapping
from itertools import product

from policyopt.problem import limits
from policyopt.problem.compiled.dynamics import Dynamics, Pieces, check_name, in_order, parse_model, uses
from policyopt.problem.compiled.measure import check_number, parse_measure
from policyopt.problem.compiled.plan import parse_control, parse_decision
from policyopt.problem.compiled.problem import CompiledProblem, ConstraintSpec, totals_in
from policyopt.problem.compiled.scope import Scope
from policyopt.problem.compiled.today import from_today
from policyopt.problem.errors import ProblemError, located, unknown
from policyopt.problem.expressions.tree import COMPARISONS, Node, evaluate, names
from policyopt.problem.graph import closure
from policyopt.problem.schema.policy import Policy
from policyopt.problem.schema.problem import ProblemTables
from policyopt.problem.stratification.flat import flatten, words_in
from policyopt.problem.stratification.levers import for_groups
from policyopt.problem.totals import LEVER_TOTALS, MEASURE_TOTALS


def compile_policies(problem: ProblemTables) -> dict[str, CompiledProblem]:
    """Parse and check the problem under each of its policies, and last under `none`."""
    if problem.policies.get("none", Policy()) != Policy():
        raise ProblemError("the name none is reserved for doing nothing; rename this policy", "policies.none")
    if len(problem.policies) > limits.POLICIES:
        raise ProblemError(f"a problem may have {limits.POLICIES} policies at most", "policies")
    policies = {**problem.policies, "none": Policy()}
    if groups := problem.model.groups:
        words = words_in(problem.model_dump(mode="json", exclude={"model", "title"}, warnings=False))
        flat, dynamics = flatten(problem.model, groups, problem.calendar, words)
        policies = {name: for_groups(policy, flat, f"policies.{name}") for name, policy in policies.items()}
    else:
        dynamics = parse_model(problem.model, problem.calendar)
    return {name: _compile_policy(problem, dynamics, name, policy) for name, policy in policies.items()}


def _compile_policy(problem: ProblemTables, dynamics: Dynamics, name: str, policy: Policy) -> CompiledProblem:
    """Parse one policy and the problem's goals over the parsed model, and check them together."""
    key = f"policies.{name}"
    constants = dynamics.base_values()
    for table, limit in (("choose", limits.DECISIONS), ("measures", limits.MEASURES)):
        if len(getattr(policy, table)) > limit:
            raise ProblemError(f"this table may have {limit} entries at most", f"{key}.{table}")
    for decision in policy.choose:
        check_name(decision, dynamics.scope.kinds, f"{key}.choose.{decision}")
    scope = dynamics.scope.with_decisions(policy.choose)
    for lever in policy.controls:
        with located(f"{key}.controls.{lever}"):
            scope.require(lever, "parameter")
    horizon, aftermath = _horizon_and_aftermath(problem, dynamics.scope, constants)
    goals = _GoalParser(problem, dynamics.scope, policy)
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
    _check_no_algebraic_loop(compiled, key)
    _check_levers_used(compiled, key)
    _check_decisions_used(compiled, key)
    _check_instants(compiled, key)
    _check_delays(compiled, key)
    return from_today(compiled)


def _horizon_and_aftermath(problem: ProblemTables, scope: Scope, constants: Mapping[str, float]) -> tuple[float, float]:
    """Evaluate the two lengths of the run, and check them against the limits."""
    with located("horizon"):
        horizon = evaluate(scope.constant(problem.horizon, "", date=True), constants)
        if horizon <= 0:
            raise ProblemError(f"the horizon must be positive; found {horizon:g}")
        if horizon < limits.SHORTEST_HORIZON:
            raise ProblemError(f"the horizon must be at least {limits.SHORTEST_HORIZON:g}; found {horizon:g}")
    with located("aftermath"):
        aftermath = check_number("aftermath", evaluate(scope.constant(problem.aftermath, ""), constants))
    if horizon + aftermath > limits.RUN_LENGTH:
        raise ProblemError(f"horizon and aftermath may add up to {limits.RUN_LENGTH} at most", "horizon")
    return horizon, aftermath


class _GoalParser:
    """Parses costs, constraints and outputs, which may name the decisions and measures of any policy."""

    def __init__(self, problem: ProblemTables, scope: Scope, policy: Policy) -> None:
        self.problem, self.policy = problem, policy
        decisions = {name for other in problem.policies.values() for name in other.choose} - scope.kinds.keys()
        self.scope = scope.with_decisions(sorted(decisions))
        self.foreign = decisions - policy.choose.keys()
        self.measures = [name for other in problem.policies.values() for name in other.measures]
        self.left_out: list[str] = []

    def read(self, table: Mapping[str, str | float], key: str, *, condition: bool = False) -> dict[str, Node]:
        """Parse one table. An entry that names another policy's decision goes to `left_out` instead."""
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

    def constraints(self, policy_key: str) -> dict[str, ConstraintSpec]:
        """Parse the problem's constraints, then the policy's."""
        if shared := self.policy.constraints.keys() & self.problem.constraints.keys():
            raise ProblemError(f"the problem already has a constraint {min(shared)}; rename this one", policy_key)
        nodes = self.read(self.problem.constraints, "constraints", condition=True)
        nodes |= self.read(self.policy.constraints, policy_key, condition=True)
        return {name: self._constraint_spec(node) for name, node in nodes.items()}

    def _constraint_spec(self, comparison: Node) -> ConstraintSpec:
        """Orient a comparison so that the side that depends on the plan is the value, and the other the limit."""

        def varies(side: Node) -> bool:
            return bool(totals_in([side]) or self.policy.choose.keys() & names(side))

        left, right = comparison.args
        upper = comparison.op in ("<=", "<")
        if varies(right) and not varies(left):
            return ConstraintSpec(right, left, not upper)
        return ConstraintSpec(left, right, upper)


def _check_numbers(compiled: CompiledProblem, key: str) -> None:
    """Check the numbers of measures and controls, as far as they are known before the decisions are."""
    for measure in compiled.measures:
        for number, node in measure.numbers.items():
            with located(f"{key}.measures.{measure.name}.{number}"):
                _check_measure_number(compiled, number, node)
    for lever, control in compiled.controls.items():
        with located(f"{key}.controls.{lever}"):
            if any(compiled.decisions.keys() & names(node) for node in control.formulas()):
                continue
            # Evaluating a control checks it.
            if control.fixed:
                control.schedule(compiled.constants, compiled.horizon)
            else:
                control.control_bounds(compiled.constants, compiled.horizon)


def _check_measure_number(compiled: CompiledProblem, number: str, node: Node) -> None:
    """Refuse a bad number, or a decision whose own range holds one. Other bad values are infeasible."""
    used = [name for name in names(node) if name in compiled.decisions]
    if number == "rounds" and any(compiled.decisions[name].continuous for name in used):
        raise ProblemError("rounds is a whole number; give its decision integer = true")
    if node.op == "name" or not set(used) & set(compiled.free_decisions):
        for corner in product(*({compiled.decisions[name].low, compiled.decisions[name].high} for name in used)):
            value = evaluate(node, {**compiled.constants, **dict(zip(used, corner, strict=True))})
            check_number(number, value)
            if number == "review" and value * limits.PERIODS < compiled.horizon:
                raise ProblemError(f"there may be {limits.PERIODS} reviews at most; lengthen or remove review")


def _dependencies(roots: Iterable[str], needs: Mapping[str, list[str]]) -> set[str]:
    """These names, and all that their formulas use in turn."""
    return set(closure(roots, lambda name: needs.get(name, ())))


def _check_no_algebraic_loop(compiled: CompiledProblem, key: str) -> None:
    """Refuse a measure that gives a lever a value which depends on that lever at the same instant."""
    dynamics = compiled.dynamics
    needs = dynamics.needs(through_delays=False)
    for measure in compiled.measures:
        for lever, node in (*measure.set.items(), *measure.scale.items()):
            needs[lever] += [name for name in uses(node, through_delays=False) if name not in dynamics.parameters]
    in_order(needs, f"{key}.measures")


def _check_levers_used(compiled: CompiledProblem, key: str) -> None:
    """Refuse a lever on which no rate, transfer, condition or total depends."""
    dynamics = compiled.dynamics
    formulas = [*dynamics.rates.values(), *compiled.totals, compiled.stop_when]
    formulas += [impulse.amount for impulse in dynamics.impulses.values()]
    roots = [total.name for total in compiled.totals if total.op in LEVER_TOTALS]
    for measure in compiled.measures:
        formulas += [measure.when, measure.until, measure.amount]
        for node in (*measure.set.values(), *measure.scale.values()):
            roots += [name for name in uses(node) if name not in dynamics.parameters]
    roots += [name for node in formulas if node is not None for name in uses(node)]
    used = _dependencies(roots, dynamics.needs(through_delays=True))
    for lever in compiled.levers:
        if lever not in used:
            raise ProblemError(f"no flow, equation or total uses the lever {lever}, so it would change nothing", key)


def _check_decisions_used(compiled: CompiledProblem, key: str) -> None:
    """Refuse a decision that no expression names."""
    formulas = [
        *compiled.formulas(),
        *compiled.goals(),
        *(node for measure in compiled.measures for node in measure.numbers.values()),
        *(node for control in compiled.controls.values() for node in control.formulas()),
    ]
    used = {name for node in formulas for name in names(node)}
    for decision in compiled.decisions:
        if decision not in used:
            raise ProblemError(f"nothing uses the decision {decision}; use or remove it", f"{key}.choose.{decision}")


def _check_instants(compiled: CompiledProblem, key: str) -> None:
    """Refuse a lever on which the time of a history or a transfer depends."""
    dynamics = compiled.dynamics
    instants = [
        time for formula in dynamics.parameters.values() if isinstance(formula, Pieces) for time in formula.changes
    ]
    instants += [impulse.at for impulse in dynamics.impulses.values()]
    used = _dependencies((name for time in instants for name in names(time)), dynamics.needs(through_delays=True))
    if changed := used.intersection(compiled.levers):
        raise ProblemError(
            f"{min(changed)} sets the time of a history or a transfer, which is fixed in a run; it cannot be a lever. "
            "Vary it with sweep, or state the change as a measure whose start is a decision",
            key,
        )


def _check_delays(compiled: CompiledProblem, key: str) -> None:
    """Refuse a delay that depends on a lever, is not positive, or is too short for the run."""
    needs = compiled.dynamics.needs(through_delays=True)
    for term in compiled.delays:
        length = term.args[1]
        if changed := _dependencies(names(length), needs).intersection(compiled.levers):
            raise ProblemError(f"{min(changed)} sets a delay, which is constant in a run; it cannot be a lever", key)
        lowest = {name: allowed.low for name, allowed in compiled.decisions.items()}
        with located("model"):
            value = evaluate(length, {**compiled.constants, **lowest})
            if value <= 0:
                raise ProblemError(f"the delay in {term} must be positive; found {value:g}")
            if value * limits.PERIODS < compiled.end:
                raise ProblemError(
                    f"the delay in {term} fits into the run more than {limits.PERIODS} times; lengthen or remove it"
                )


def check_uncertainty(problem: ProblemTables, dynamics: Dynamics) -> None:
    """Check that each uncertain name is a constant parameter, a compartment or a measure, with a valid distribution."""
    uncertainty = problem.uncertainty
    if uncertainty is None:
        return
    for table in ("parameters", "compartments", "table"):
        for name in getattr(uncertainty, table):
            with located(f"uncertainty.{table}.{name}"):
                _check_uncertain_name(name, table, dynamics)
    measures = [name for policy in problem.policies.values() for name in policy.measures]
    for name in uncertainty.timing.measures:
        if name not in measures:
            raise ProblemError(unknown("measure", name, measures), f"uncertainty.timing.measures.{name}")
    for key, distribution in uncertainty.distributions().items():
        distribution.numbers(dynamics, f"uncertainty.{key}")


def _check_uncertain_name(name: str, table: str, dynamics: Dynamics) -> None:
    """Refuse a name that is not of its table's kind, or that changes with time. A column may be of either kind."""
    scope = dynamics.scope
    if table == "table":
        if name not in scope.kinds:
            raise ProblemError(unknown("parameter or compartment", name, [*dynamics.parameters, *dynamics.initial]))
        is_compartment = name in dynamics.initial
    else:
        is_compartment = table == "compartments"
    scope.require(name, "compartment" if is_compartment else "parameter")
    if name in dynamics.parameters and name not in scope.constants:
        raise ProblemError(f"{name} changes with time; multiply it by a new parameter, and vary that")
