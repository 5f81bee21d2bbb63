"""The planner: it knows the model's form, its own guesses, what it has applied, and the counts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from policyopt.optimize.options import SolveOptions
from policyopt.optimize.solve import search
from policyopt.optimize.strategies.mixed_integer.dwell import dwell_rules
from policyopt.optimize.strategies.mixed_integer.strategy import MixedInteger
from policyopt.problem.compiled.dynamics import Pieces
from policyopt.problem.compiled.plan import Plan, Schedule
from policyopt.problem.compiled.problem import CompiledProblem, ConstraintSpec
from policyopt.problem.expressions.tree import Node, evaluate, named, number, rewrite
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.schema.fit import LossName, Replan
from policyopt.simulation.base import Evaluation, best_of
from policyopt.simulation.casadi.simulator import CasadiSimulator
from policyopt.studies.fit.curves import Predictions
from policyopt.studies.fit.loss import Loss
from policyopt.studies.fit.rows import Rows
from policyopt.studies.fit.search import LeastSquaresProblem, maximise_likelihood
from policyopt.studies.fit.unknowns import ParameterTransform, Unknown
from policyopt.studies.mpc.holds import committed, lawful, remaining

_STARTS = 3
_NOW = "time of review"


class Planner:
    def __init__(self, believed: Problem, policy: str, unknowns: Sequence[Unknown], keys: Replan, seed: int) -> None:
        """`believed` has a guess in place of each unknown."""
        self._problem, self._policy, self._keys = believed, policy, keys
        self._scale, self._random = ParameterTransform(unknowns), np.random.default_rng([seed, 1])
        self.estimates = {own.name: own.guess for own in unknowns}
        self._last: Plan | None = None

    @property
    def compiled(self) -> CompiledProblem:
        return replace(compiled_problem(self._problem.with_values(self.estimates), self._policy), replans=False)

    def learn(self, rows: Sequence[Rows], applied: Plan) -> bool:
        """Fit to all counts so far, and say whether there were enough of them."""
        if sum(np.count_nonzero(own.values) for own in rows) <= len(self.estimates):
            return False
        compiled = compiled_problem(self._problem, self._policy)
        known = {name: dial for name, dial in compiled.controls.items() if dial.fixed}
        compiled = _after(replace(compiled, controls=known), applied.controls)
        name: LossName = "negative-binomial" if self._keys.noise else "poisson"
        landscape = LeastSquaresProblem(Predictions(compiled, rows, self._scale.names), self._scale)
        best = maximise_likelihood(landscape, Loss.of(name, rows), _STARTS, self._random)[0]
        self.estimates = self._scale.named(best.point)
        return True

    def plan(self, applied: Plan, now: float, until: float, settings: SolveOptions) -> Evaluation:
        """The best schedules, if the estimates are right. They begin with what was applied, and act up to `until`."""
        whole = _looking_ahead(replace(self.compiled, outputs={}), now, self._keys.margin)
        dwells = {own.name: own for own in dwell_rules(whole)}
        fixed = {
            name: committed(dwells[name], own) if name in dwells else own for name, own in applied.controls.items()
        }
        if not dwells:
            best = search(_from(whole, fixed), settings).evaluation
            return replace(best, plan=whole.plan({}, _joined(fixed, best.plan)))
        # The last plan is still lawful, and it may have a short stretch at both ends, which no new one can.
        tried = [self._last] if self._last else []
        late = bool(tried) and any(until > whole.horizon - own.bounds.min_hold for own in dwells.values())
        for ending in (False, True)[: 1 + late]:
            compiled = _from(whole, fixed)
            rules = [
                remaining(own, fixed[name], ending=ending) for name, own in dwells.items() if name in compiled.controls
            ]
            found = search(compiled, settings, MixedInteger(rules) if rules else None)
            schedules = _joined(fixed, found.evaluation.plan)
            kept = {name: own for name in dwells if (own := lawful(dwells[name], schedules[name]))}
            if len(kept) == len(dwells):
                tried.append(whole.plan({}, schedules | kept))
        best = best_of(*map(CasadiSimulator(whole).evaluate, tried))
        self._last = best.plan
        return best


def _from(compiled: CompiledProblem, fixed: Mapping[str, Schedule]) -> CompiledProblem:
    """With each free control starting where its fixed part ends, or gone if that reaches the horizon."""
    controls = dict(compiled.controls)
    for name, schedule in fixed.items():
        dial, start = (
            controls[name],
            max(schedule.times[-1], compiled.control_bounds(name, compiled.plan().decisions).start),
        )
        controls[name] = replace(dial, numbers=dial.numbers | {"start": number(start)})
        if start >= compiled.horizon:
            del controls[name]
    return replace(_after(compiled, fixed), controls=controls)


def _joined(fixed: Mapping[str, Schedule], planned: Plan) -> dict[str, Schedule]:
    joined = dict(fixed)
    for name, past in fixed.items():
        if ahead := planned.controls.get(name):
            joined[name] = Schedule(past.times[:-1] + ahead.times, past.values + ahead.values)
    return joined


def _after(compiled: CompiledProblem, applied: Mapping[str, Schedule]) -> CompiledProblem:
    """With what has been applied as the history of each lever."""
    model, histories = compiled.dynamics, {}
    for lever, schedule in applied.items():
        if schedule.values:
            histories[lever] = _history(model.parameters[lever], schedule, compiled.constants)
    scope = replace(model.scope, constants=model.scope.constants - histories.keys())
    return replace(compiled, dynamics=replace(model, scope=scope, parameters={**model.parameters, **histories}))


def _history(base: Node | Pieces, schedule: Schedule, constants: Mapping[str, float]) -> Pieces:
    base = base if isinstance(base, Pieces) else Pieces((), (base,))
    times = np.array([evaluate(change, constants) for change in base.changes])
    before, after = (int(np.searchsorted(times, end, "right")) for end in (schedule.times[0], schedule.times[-1]))
    return Pieces(
        (*base.changes[:before], *map(number, schedule.times), *base.changes[after:]),
        (*base.values[: before + 1], *map(number, schedule.values), *base.values[after:]),
    )


def _looking_ahead(compiled: CompiledProblem, now: float, margin: float) -> CompiledProblem:
    """Limits tightened by the margin. A past peak is left out, since it would excuse every later one as high."""
    model = compiled.dynamics

    def limit(own: ConstraintSpec) -> ConstraintSpec:
        bound = Node("+", (own.limit, Node("*", (number(-margin if own.upper else margin), Node("abs", (own.limit,))))))
        return ConstraintSpec(rewrite(own.value, ahead), bound if margin else own.limit, own.upper)

    def ahead(part: Node) -> Node:
        if part.op != "peak":
            return part
        subject = part.args[0]
        past = Node("min", (subject, number(0))) if subject.name not in model.initial else number(0)
        return part._replace(args=(Node("where", (Node(">=", (named("t"), named(_NOW))), subject, past)),))

    scope = replace(
        model.scope, kinds={**model.scope.kinds, _NOW: "parameter"}, constants=model.scope.constants | {_NOW}
    )
    return replace(
        compiled,
        dynamics=replace(model, scope=scope, parameters={**model.parameters, _NOW: number(now)}),
        constants=compiled.constants | {_NOW: now},
        constraints={name: limit(own) for name, own in compiled.constraints.items()},
    )
