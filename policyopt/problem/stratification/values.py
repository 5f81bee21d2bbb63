"""Parameters that differ by group, and the names through which a policy or a setting reaches them."""

from collections.abc import Iterable, Iterator, Mapping

from policyopt.problem.compiled.groups import Copies
from policyopt.problem.errors import ProblemError, located
from policyopt.problem.expressions.parser import parse
from policyopt.problem.expressions.tree import Node, named, names, rewrite
from policyopt.problem.schema.groups import Groups
from policyopt.problem.schema.model import History, Model
from policyopt.problem.stratification.mixing import SHIELDED, closure_lever

POPULATION = "population"


def with_group_parameters(model: Model, groups: Groups) -> dict[str, float | str | History]:
    """The model's parameters, and those that groups bring."""
    brought = {**{closure_lever(setting): 0.0 for setting in groups.contacts}, SHIELDED: 0.0}
    if POPULATION not in {*model.compartments, *model.definitions, *model.flows}:
        brought[POPULATION] = sum(groups.sizes())
    return {**model.parameters, **{name: value for name, value in brought.items() if name not in model.parameters}}


def split(name: str, plain: Iterable[str], suffixes: Iterable[str]) -> tuple[str, str] | None:
    """Split a name such as v_old into ("v", "old"). None if it has no such form, or is itself in `plain`."""
    known = set(plain)
    pairs = ((name.removesuffix(f"_{suffix}"), suffix) for suffix in suffixes if name not in known)
    return next((pair for pair in pairs if pair[0] in known), None)


def group_parameters(name: str, default: object, groups: Groups, copies: Copies) -> dict[str, Node]:
    """The parameter of each group, and of each range whose groups agree. Each follows the range around it."""
    formulas: dict[int, Node] = {}
    with located(f"model.groups.parameters.{name}"):
        for members, value in groups.entries(groups.parameters.get(name, {})):
            formulas |= dict.fromkeys(members, parse(value))
        if default is None and (missing := [groups.labels[group] for group in copies.places if group not in formulas]):
            raise ProblemError(f"no value is given for {', '.join(missing)}; add one, or a default in model.parameters")
    derived = isinstance(default, str) and not copies.traits.isdisjoint(names(parse(default)))
    default_formula = parse(default) if isinstance(default, str) and derived else named(name)

    def of_group(group: int) -> Node:
        return rewrite(
            formulas.get(group, default_formula), lambda leaf: leaf if leaf.name == name else copies.leaf(leaf, group)
        )

    by_group = list(map(of_group, copies.places))
    enclosing: dict[int, Node] = {}
    parameters: dict[str, Node] = {}
    for suffix, members in copies.spans.items():
        if suffix != "all" and len({by_group[group] for group in members}) == 1:
            parameters[f"{name}_{suffix}"] = enclosing.get(members[0], by_group[members[0]])
            enclosing |= dict.fromkeys(members, named(f"{name}_{suffix}"))
    return parameters


def root_parameters(
    name: str, suffix: str, parameters: Mapping[str, object], spans: Mapping[str, list[int]]
) -> Iterator[str]:
    """The fewest parameters that between them move `name` in all groups of a span."""
    inside = (f"{name}_{inner}" for inner, members in spans.items() if set(members) <= set(spans[suffix]))
    family = [parameter for parameter in inside if parameter in parameters]
    if suffix == "all" and name in parameters:
        yield name
        family.append(name)
    for parameter in family:
        formula = parameters[parameter]
        if parameter != name and not (isinstance(formula, str) and set(family).intersection(names(parse(formula)))):
            yield parameter


def with_value(model: Model, name: str, value: float | str) -> Model | None:
    """The model with a lever of its groups set, or a value of one group or range. None for any other name."""
    if (groups := model.groups) is None or name in model.parameters or name in model.compartments:
        return None
    parameters, spans = with_group_parameters(model, groups), groups.spans()
    if name in parameters:
        return model.replace(parameters={**model.parameters, name: value})
    for key, plain in (("parameters", [*parameters, *groups.parameters]), ("compartments", model.compartments)):
        if pair := split(name, plain, spans):
            table, inside = getattr(groups, key), set(spans[pair[1]])
            old = table.get(pair[0], {})
            old = old if isinstance(old, Mapping) else dict(zip(groups.labels, old, strict=True))
            kept = {
                label: entry for label, entry in old.items() if not set(groups.entries({label: entry})[0][0]) <= inside
            }
            return model.replace(groups=groups.replace(**{key: {**table, pair[0]: kept | {pair[1]: value}}}))
    return None
