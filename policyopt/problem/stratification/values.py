"""Parameters that differ by group, and the names through which a policy or a setting reaches them."""

from collections.abc import Iterable, Iterator, Mapping

from policyopt.problem.compiled.groups import Copies
from policyopt.problem.errors import ProblemError, located
from policyopt.problem.expressions.parser import parse
from policyopt.problem.expressions.tree import Node, named, names, rewrite
from policyopt.problem.schema.groups import Groups
from policyopt.problem.schema.model import History, Model
from policyopt.problem.stratification.mixing import SHIELDED, closure

POPULATION = "population"


def with_levers(model: Model, groups: Groups) -> dict[str, float | str | History]:
    """The model's parameters, and those that groups bring."""
    brought = {**{closure(setting): 0.0 for setting in groups.contacts}, SHIELDED: 0.0}
    if POPULATION not in {*model.compartments, *model.definitions, *model.flows}:
        brought[POPULATION] = sum(groups.sizes())
    return {**model.parameters, **{name: value for name, value in brought.items() if name not in model.parameters}}


def split(name: str, plain: Iterable[str], suffixes: Iterable[str]) -> tuple[str, str] | None:
    """v_old as ("v", "old"), unless the model itself has that name."""
    known = set(plain)
    pairs = ((name.removesuffix(f"_{suffix}"), suffix) for suffix in suffixes if name not in known)
    return next((pair for pair in pairs if pair[0] in known), None)


def own_parameters(name: str, default: object, groups: Groups, copies: Copies) -> dict[str, Node]:
    """The parameter of each group, and of each range whose groups agree. Each follows the range around it."""
    formulas: dict[int, Node] = {}
    with located(f"model.groups.parameters.{name}"):
        for places, value in groups.entries(groups.parameters.get(name, {})):
            formulas |= dict.fromkeys(places, parse(value))
        if default is None and (missing := [groups.labels[p] for p in copies.places if p not in formulas]):
            raise ProblemError(f"no value is given for {', '.join(missing)}; add one, or a default in model.parameters")
    derived = isinstance(default, str) and not copies.traits.isdisjoint(names(parse(default)))
    usual = parse(default) if isinstance(default, str) and derived else named(name)

    def of_group(place: int) -> Node:
        return rewrite(formulas.get(place, usual), lambda leaf: leaf if leaf.name == name else copies.leaf(leaf, place))

    stated, above, found = list(map(of_group, copies.places)), dict[int, Node](), {}
    for suffix, places in copies.spans.items():
        if suffix != "all" and len({stated[place] for place in places}) == 1:
            found[f"{name}_{suffix}"] = above.get(places[0], stated[places[0]])
            above |= dict.fromkeys(places, named(f"{name}_{suffix}"))
    return found


def heads(name: str, suffix: str, parameters: Mapping[str, object], spans: Mapping[str, list[int]]) -> Iterator[str]:
    """The fewest parameters that between them move `name` in all groups of a span."""
    family = {f"{name}_{own}": places for own, places in spans.items() if set(places) <= set(spans[suffix])}
    family = {own: places for own, places in family.items() if own in parameters}
    if suffix == "all" and name in parameters:
        yield name
        family[name] = []
    for own in family:
        formula = parameters[own]
        if own != name and not (isinstance(formula, str) and family.keys() & names(parse(formula))):
            yield own


def with_value(model: Model, name: str, value: float | str) -> Model | None:
    """The model with a lever of its groups set, or a value of one group or range. None for any other name."""
    if (groups := model.groups) is None or name in model.parameters or name in model.compartments:
        return None
    parameters, spans = with_levers(model, groups), groups.spans()
    if name in parameters:
        return model.replace(parameters={**model.parameters, name: value})
    for key, plain in (("parameters", [*parameters, *groups.parameters]), ("compartments", model.compartments)):
        if pair := split(name, plain, spans):
            table, inside = getattr(groups, key), set(spans[pair[1]])
            old = table.get(pair[0], {})
            old = old if isinstance(old, Mapping) else dict(zip(groups.labels, old, strict=True))
            kept = {label: own for label, own in old.items() if not set(groups.entries({label: own})[0][0]) <= inside}
            return model.replace(groups=groups.replace(**{key: {**table, pair[0]: kept | {pair[1]: value}}}))
    return None
