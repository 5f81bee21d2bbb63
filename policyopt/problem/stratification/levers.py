"""A policy for a model with groups, in the names of the flat model."""

from collections.abc import Mapping
from typing import TypeVar

from policyopt.problem.compiled.groups import Flat
from policyopt.problem.errors import ProblemError, located
from policyopt.problem.schema.bands import suffix_of
from policyopt.problem.schema.model import Model
from policyopt.problem.schema.policy import Control, Measure, Policy
from policyopt.problem.stratification.values import root_parameters, split, with_group_parameters

_Entry = TypeVar("_Entry")


def one_control_each(policy: Policy, model: Model | None) -> Policy:
    """The policy with a control named v_each replaced by one for every group that has none of its own."""
    if model is None or (groups := model.groups) is None:
        return policy
    plain = [*with_group_parameters(model, groups), *groups.parameters]
    controls: dict[str, Control] = {}
    for lever, control in policy.controls.items():
        pair = split(lever, plain, ["each"])
        levers = [f"{pair[0]}_{suffix_of(label)}" for label in groups.labels] if pair else [lever]
        controls |= {name: policy.controls.get(name, control) for name in levers}
    return policy.replace(controls=controls) if controls != policy.controls else policy


def for_groups(policy: Policy, flat: Flat, key: str) -> Policy:
    """The policy with each lever that stands for several groups reaching all of them."""
    for lever in policy.controls:
        reached = moving(lever, flat)
        if lever not in reached or not policy.controls.keys() >= set(reached):
            raise ProblemError(
                f"one control cannot move {lever}, since its groups have values of their own; control "
                f"{reached[-1]} or another group, every group with the ending _each, or a factor that they share",
                f"{key}.controls.{lever}",
            )
    measures = {}
    for name, measure in policy.measures.items():
        with located(f"{key}.measures.{name}.isolate"):
            _check_isolation(measure, flat)
        measures[name] = measure.replace(
            set=_expand_levers(measure.set, flat), scale=_expand_levers(measure.scale, flat)
        )
    return policy.replace(measures=measures)


def check_followed(name: str, flat: Flat | None) -> None:
    """Refuse a new value for a parameter that no group would take up."""
    if flat and name in flat.copies.traits and name not in {*flat.model.parameters, *flat.model.definitions}:
        raise ProblemError(
            f"each group has its own {name}; name a group or a range, as in {name}_{flat.copies.suffixes[-1]}, or "
            f"{name}_all for one value in all. To vary them together, write each group's value as a multiple of {name}"
        )


def own_formula(name: str, flat: Flat) -> tuple[str, list[str]]:
    """The formula of a group's parameter, and the ranges around it through which it takes that, narrowest first."""
    plain, _ = split(name, flat.copies.traits, flat.copies.spans) or (name, "")
    ranges = {f"{plain}_{suffix}" for suffix in flat.copies.spans}
    through: list[str] = []
    formula = str(flat.model.parameters[name])
    while formula in ranges:
        through.append(formula)
        formula = str(flat.model.parameters[formula])
    return formula, through


def moving(lever: str, flat: Flat) -> list[str]:
    """The fewest parameters that between them move all the groups that a name stands for."""
    copies = flat.copies
    name, suffix = split(lever, copies.traits, copies.spans) or (lever, "all")
    if name not in copies.traits or (suffix != "all" and lever in flat.model.parameters):
        return [lever]
    return list(root_parameters(name, suffix, flat.model.parameters, copies.spans)) or [lever]


def _expand_levers(table: Mapping[str, _Entry], flat: Flat) -> dict[str, _Entry]:
    """A measure's `set` or `scale` by the flat model's parameters. The narrower of two levers wins."""
    widest_first = sorted(table, key=lambda lever: -len(moving(lever, flat)))
    return {name: table[lever] for lever in widest_first for name in moving(lever, flat)}


def _check_isolation(measure: Measure, flat: Flat) -> None:
    """Refuse an isolation from or to a sum over groups."""
    if measure.isolate is None:
        return
    for end in (measure.isolate.source, measure.isolate.to):
        if end not in flat.model.compartments and flat.copies.is_sum_of_compartments(end):
            example = flat.copies.name(flat.copies.compartments[0], len(flat.copies.shares) - 1)
            raise ProblemError(
                f"isolate moves the people of one group, but {end} is a sum over groups; name a group, as in "
                f"{example}, with a measure for each, or set shielded instead"
            )
