"""Solve the problem as stated, then again with each parameter lower and higher, and with a late start."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from policyopt.optimize.options import SolveOptions
from policyopt.problem.calendar import DAYS_IN
from policyopt.problem.compiled.groups import Flat
from policyopt.problem.errors import ProblemError, unknown
from policyopt.problem.expressions.parser import parse
from policyopt.problem.expressions.tree import Node
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.stratification.levers import moving, own_formula
from policyopt.problem.stratification.values import split
from policyopt.results.result import Notice
from policyopt.results.warnings import Code
from policyopt.studies.continuation.solver import Solver, Spot, Stop
from policyopt.studies.executor import UNVERIFIED
from policyopt.studies.question import with_names
from policyopt.studies.sensitivity.answer import Change, Influence, LateStart, Sensitivity
from policyopt.studies.sensitivity.late import barred_until, first_action, shifted
from policyopt.studies.sweep.answer import score
from policyopt.studies.sweep.study import solved_first

_BASE, _BARRED, _SHIFTED = "as stated", "starting late", "the plan shifted"


def sensitivity(
    problem: Problem,
    policy: str | None,
    settings: SolveOptions,
    *,
    parameters: Sequence[str] | None,
    change: float,
    late: float | None,
) -> Sensitivity:
    problem = with_names(problem, parameters or ())
    compiled, solver = compiled_problem(problem, policy), Solver(settings)
    values, notes = _parameters(problem, compiled.policy, parameters)
    base = solved_first(solver, Stop(problem, compiled.policy), _BASE)
    if base.status != "solved":
        return Sensitivity(change=change, parameters=[], shadow_prices={}, result=base)
    factors = {"lower": 1 - change, "higher": 1 + change}
    makers: dict[str, Callable[[], Stop]] = {
        f"{name} {side}": partial(_scaled, problem, compiled.policy, name, factor if value > 0 else 2 - factor)
        for name, value in values.items()
        for side, factor in factors.items()
    }
    chains = [[_BASE, name] for name in makers]
    start, by = first_action(base), late or 7 / DAYS_IN[problem.time_unit]
    if start is not None and start + by < compiled.horizon:
        makers[_SHIFTED] = partial(shifted, base, by)
        if compiled.free_controls or compiled.free_decisions:
            makers[_BARRED] = partial(barred_until, base, start + by)
    stops, refused = {}, {}
    for name, make in makers.items():
        try:
            stops[name] = make()
        except ProblemError as error:
            refused[name] = Spot(failure=str(error))
    # No second anchor lies beyond these points to catch a change of branch, so each is also solved from scratch.
    solver.solve(stops, [chain for chain in chains if chain[1] in stops], cold=stops)

    spots = solver.spots | refused
    base = spots[_BASE].result or base
    influences = [_influence(name, value, change, spots, score(base)) for name, value in values.items()]
    late_start = None
    if start is not None and _SHIFTED in spots:
        barred = spots[_BARRED].result if _BARRED in spots else None
        late_start = LateStart(start=start, by=by, reoptimized=barred, shifted=spots[_SHIFTED].result)
    notes += [f"{name}: {spots[name].failure}" for name in (_BARRED, _SHIFTED) if name in spots and spots[name].failure]
    return Sensitivity(
        change=change,
        parameters=sorted(influences, key=lambda own: _reach(own, score(base)), reverse=True),
        shadow_prices={name: own.shadow_price for name, own in base.constraints.items() if own.shadow_price},
        late_start=late_start,
        warnings=[Notice(code=Code.LEFT_OUT, message=note) for note in notes],
        result=base,
    )


def _parameters(problem: Problem, policy: str, wanted: Sequence[str] | None) -> tuple[dict[str, float], list[str]]:
    """The values to change, and a note of those that a share cannot change."""
    compiled, uncertain = compiled_problem(problem, policy), problem.uncertainty.names if problem.uncertainty else ()
    values = {name: compiled.constants[name] for name in compiled.dynamics.parameters}
    values |= {**compiled.dynamics.initial_values(), "horizon": compiled.horizon, "aftermath": compiled.aftermath}
    stated = dict.fromkeys(
        [*problem.model.parameters, *(problem.model.groups.parameters if problem.model.groups else ())]
    )
    flat, chosen, notes = compiled.dynamics.scope.groups, {}, []
    for name in (*stated, *(wanted or ())) if flat else ():
        values |= _mean_over_groups(name, flat, compiled.constants)
    for name in wanted or filter(values.__contains__, stated):
        if name not in values:
            raise ProblemError(unknown("parameter", name, values), "--parameter")
        moved = moving(name, flat) if flat else [name]
        if not all(isinstance(compiled.dynamics.parameters.get(own, Node("")), Node) for own in moved):
            reason = "it follows a history"
        else:
            reason = "it is uncertain" if set(moved).intersection(uncertain) else "" if values[name] else "it is 0"
        if reason and wanted:
            raise ProblemError(f"{name} cannot be changed by a share, since {reason}; try sweep", "--parameter")
        if not reason:
            chosen[name] = values[name]
        elif name not in compiled.levers:
            notes.append(f"{name} is not varied, since {reason}.")
    return chosen, notes


def _mean_over_groups(name: str, flat: Flat | None, constants: Mapping[str, float]) -> dict[str, float]:
    """Of a parameter that differs by group, over all people or those of a range. Nothing for any other name."""
    if flat is None:
        return {}
    copies = flat.copies
    plain, suffix = split(name, copies.traits, copies.spans) or (name, "all")
    shares = {copies.name(plain, place): copies.shares[place] for place in copies.spans[suffix]}
    if not flat.model.parameters.keys() >= shares.keys():
        return {}
    return {name: math.fsum(constants[own] * share for own, share in shares.items()) / math.fsum(shares.values())}


def _scaled(problem: Problem, policy: str, name: str, factor: float) -> Stop:
    """A formula is kept, so that it still follows what it names. A parameter that differs changes in every group."""
    compiled = compiled_problem(problem, policy)
    lengths = {"horizon": compiled.horizon, "aftermath": compiled.aftermath}
    stated, flat = (
        {**lengths, **compiled.dynamics.parameters, **compiled.dynamics.initial},
        compiled.dynamics.scope.groups,
    )
    new: dict[str, float | str] = {}
    for own in moving(name, flat) if flat else [name]:
        old = parse(own_formula(own, flat)[0]) if flat and own in flat.model.parameters else stated[own]
        old = old.value if isinstance(old, Node) and old.op == "number" else old
        new[own] = old * factor if isinstance(old, float) else f"({old}) * {factor!r}"
    return Stop(problem.with_values(new), policy)


def _change(value: float, spot: Spot) -> Change:
    result = spot.result
    if result is None or result.status == "failed":
        return Change(value=value, status="failed", message=spot.failure or UNVERIFIED)
    if result.status == "infeasible":
        return Change(value=value, status="infeasible")
    return Change(value=value, status="solved", objective=score(result))


def _influence(name: str, value: float, change: float, spots: dict[str, Spot], base: float) -> Influence:
    step = change * abs(value)
    lower, higher = _change(value - step, spots[f"{name} lower"]), _change(value + step, spots[f"{name} higher"])
    slope = elasticity = None
    if lower.objective is not None and higher.objective is not None:
        slope = (higher.objective - lower.objective) / (2 * step)
        elasticity = slope * value / base if base else None
    return Influence(parameter=name, value=value, lower=lower, higher=higher, slope=slope, elasticity=elasticity)


def _reach(influence: Influence, base: float) -> tuple[bool, float]:
    """A change that leaves no feasible plan matters most."""
    sides = (influence.lower, influence.higher)
    moves = [abs(side.objective - base) for side in sides if side.objective is not None]
    return any(side.status == "infeasible" for side in sides), math.fsum(moves)
