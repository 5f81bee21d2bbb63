"""The stored format of a continuation's checkpoint: its key, and its solutions as JSON.

Users' files depend on every word that is written here, and on the names of points and tasks. The key holds no name
from the code and no version, so neither a rename nor an upgrade changes it. A new option must be added only where it
is set, so that old studies keep theirs.
"""

import json
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from pydantic import TypeAdapter

from policyopt.io.study_key import record
from policyopt.optimize.options import SolveOptions
from policyopt.optimize.replay import with_trajectories
from policyopt.problem.compiled import Plan
from policyopt.problem.schema.record import Record
from policyopt.results.result import Part, Result
from policyopt.studies.checkpoint import Checkpoint
from policyopt.studies.continuation.points import PointSolution, PointSpec, Solutions

Coverage = Mapping[str, Sequence[str]]
"""For each task, the names of the points that it solves."""


class _StoredSolution(Part):
    """A `PointSolution` under its stored keys. `rivals` are its other local optima."""

    result: Result | None = None
    rivals: list[Plan] = []
    failure: str | None = None


_STORED = TypeAdapter(dict[str, _StoredSolution])


def open_checkpoint(points: Mapping[str, PointSpec], tasks: Coverage, options: SolveOptions) -> Checkpoint[Solutions]:
    """The checkpoint of these tasks in `options.storage`. `points` are all so far, since a task may start from any."""
    assert options.storage is not None
    legacy_key = partial(_legacy_key, points, tasks, options, {})
    return Checkpoint(options.storage, _key(points, tasks, options), _dump, _load, legacy_key)


def _key(points: Mapping[str, PointSpec], tasks: Coverage, options: SolveOptions) -> str:
    """Everything on which the tasks' answers depend, as JSON."""
    return json.dumps(
        {
            "points": {name: _point_key(point) for name, point in points.items()},
            "tasks": {name: list(covered) for name, covered in tasks.items()},
            "seed": options.seed,
            "tolerance": options.tolerance,
            "trials": options.trials,
            **({"certify": True} if options.certify else {}),
        }
    )


def _point_key(point: PointSpec) -> dict[str, Any]:
    key = {"problem": _in_fixed_order(point.problem, point.problem.to_dict()), "policy": point.policy}
    if point.held is not None:
        key["decisions"] = {name: float(value) for name, value in sorted(point.held.decisions.items())}
        key["controls"] = {
            name: [list(map(float, schedule.times)), list(map(float, schedule.values))]
            for name, schedule in sorted(point.held.controls.items())
        }
    return key


def _in_fixed_order(stated: object, plain: Any) -> Any:
    """Part of a problem as `plain` data, with the format's own keys sorted, so that their order in the code is free.

    The user's names keep their order, which can bear on the answer.
    """
    if isinstance(stated, Record):
        fields = {field.alias or name: getattr(stated, name) for name, field in type(stated).model_fields.items()}
        return {key: _in_fixed_order(fields[key], plain[key]) for key in sorted(plain)}
    if isinstance(stated, dict):
        return {key: _in_fixed_order(stated[key], entry) for key, entry in plain.items()}
    if isinstance(stated, list):
        return [_in_fixed_order(*pair) for pair in zip(stated, plain, strict=True)]
    return plain


def _legacy_key(
    points: Mapping[str, PointSpec], tasks: Coverage, options: SolveOptions, cache: dict[str, str], stored: str
) -> str | None:
    """The key that 0.1.0 gave these tasks, under the library versions that a `stored` answer records."""
    results = [solution["result"] for solution in json.loads(stored).values() if "result" in solution]
    if not results or options.certify:
        return None
    versions = results[0]["versions"]
    installation = json.dumps(versions)
    if installation not in cache:
        specs = [
            (name, point.problem.to_dict(), point.policy, _plan_text(point.held)) for name, point in points.items()
        ]
        covered = {name: list(names) for name, names in tasks.items()}
        cache[installation] = json.dumps([specs, covered, options.seed, options.tolerance, options.trials, versions])
    return cache[installation]


def _plan_text(plan: Plan | None) -> str:
    """A held plan as the keys of 0.1.0 spell it."""
    return "None" if plan is None else record("Plan", decisions=plan.decisions, controls=plan.controls)


def _dump(solutions: Solutions) -> str:
    stored = {
        name: _StoredSolution(result=solution.result, rivals=list(solution.other_optima), failure=solution.failure)
        for name, solution in solutions.items()
    }
    return _STORED.dump_json(stored).decode()


def _load(text: str) -> Solutions:
    return {
        name: PointSolution(stored.result and with_trajectories(stored.result), tuple(stored.rivals), stored.failure)
        for name, stored in _STORED.validate_json(text).items()
    }
