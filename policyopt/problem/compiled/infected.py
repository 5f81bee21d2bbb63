"""Which compartments carry infection, read from a model's structure and never from its names.

A contact moves people out of one compartment at a rate that needs another. The infected compartments are
those on a cycle through a contact: its driver fills its target, whose people go on to become drivers.
A cycle that draws only on people who are infected already, as contact tracing does, is no infection.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from policyopt.problem.compiled.dynamics import Dynamics, uses
from policyopt.problem.compiled.groups import sum_of
from policyopt.problem.compiled.problem import CompiledProblem, totals_in
from policyopt.problem.compiled.terms import Expansion, Term, Terms
from policyopt.problem.expressions.tree import Node, named, names, walk
from policyopt.problem.totals import TOTALS


class _Link(NamedTuple):
    """`driver` makes `target` grow, with people from `source` if there is one."""

    driver: str
    target: str
    source: str | None
    flow: str = ""

    @property
    def is_contact(self) -> bool:
        return self.source not in (None, self.driver)


def infected_compartments(dynamics: Dynamics) -> list[str]:
    """The compartments that carry infection forward, such as E and I. Empty if that cannot be told."""
    return _infected(dynamics, _links(dynamics))


def transmission_flows(dynamics: Dynamics) -> list[str]:
    """The flows that are new infections caused by the infected. Empty for a model of equations."""
    links = _links(dynamics)
    flows = {link.flow for link in _transmissions(links, _infected(dynamics, links))}
    return [name for name in dynamics.routes if name in flows]


def origins(dynamics: Dynamics) -> dict[str, list[str]]:
    """For each infected compartment, the nearest uninfected ones from which its people come. A reservoir has none."""
    links = _links(dynamics)
    infected = _infected(dynamics, links)
    sources: dict[str, set[str]] = defaultdict(set)
    for link in links:
        if link.source and (link.source in infected or (link.is_contact and link.driver in infected)):
            sources[link.target].add(link.source)

    def nearest(name: str) -> list[str]:
        # Not a closure: the search goes level by level, and ends at the first with an uninfected compartment.
        visited, level = {name}, {name}
        while level and level.issubset(infected):
            level = {source for compartment in level for source in sources[compartment]} - visited
            visited |= level
        return [compartment for compartment in dynamics.initial if compartment in level and compartment not in infected]

    return {name: nearest(name) for name in infected}


def prevalence(compiled: CompiledProblem) -> Node:
    """The expression to draw as the epidemic curve: one whose peak the problem limits or pays for, or the infected."""
    dynamics = compiled.dynamics
    limited = [side for limit in compiled.constraints.values() for side in (limit.value, limit.limit)]
    for total in totals_in([*limited, *compiled.costs.values()]):
        if TOTALS[total.op].extremum > 0 and _of_compartments(total.args[0], dynamics):
            return total.args[0]
    links = _links(dynamics)
    infected = _infected(dynamics, links)
    drivers = {link.driver for link in _transmissions(links, infected)}
    # Nobody moves into a reservoir such as contaminated water.
    people = [name for name in infected if any(link.target == name and link.source for link in links)]
    curve = [name for name in people if name in drivers] or people or infected or [_seed(dynamics)]
    if dynamics.scope.groups:
        curve = dynamics.scope.groups.copies.plain_names(curve)
    return sum_of(map(named, curve))


def counts_people(name: str, dynamics: Dynamics) -> bool:
    """Whether it is a compartment, or the sum of one over groups."""
    groups = dynamics.scope.groups
    return name in dynamics.initial or bool(groups and groups.copies.is_sum_of_compartments(name))


def _of_compartments(node: Node, dynamics: Dynamics) -> bool:
    plain = all(part.op not in ("rate", "delayed") for part in walk(node))
    return plain and bool(names(node)) and all(counts_people(name, dynamics) for name in names(node))


def _seed(dynamics: Dynamics) -> str:
    """The smallest compartment that does not start empty."""
    initial = dynamics.initial_values()
    return min(initial, key=lambda name: (initial[name] == 0, initial[name]))


def _infected(dynamics: Dynamics, links: list[_Link]) -> list[str]:
    """The infected compartments: as declared, or else those on the cycles of the links."""
    if dynamics.infected:
        return list(dynamics.infected)
    contacts = [link for link in links if link.is_contact]
    onward = _without_susceptibles(links, dynamics)
    # With no contact, the susceptibles are left implicit and new cases come from nowhere.
    cycles = _cycles(contacts, onward) or _cycles([link for link in links if not link.source], onward)
    infected = _without_tracing(cycles, contacts)
    if not infected and not dynamics.routes:
        drivers = {name for rate in dynamics.rates.values() for name in uses(rate)} & dynamics.initial.keys()
        infected = drivers if len(drivers) == 1 else infected
    return [name for name in dynamics.initial if name in infected]


def _transmissions(links: list[_Link], infected: Iterable[str]) -> list[_Link]:
    """The links that are new infections: contacts among the infected, or else their growth from nowhere."""
    inside = set(infected)
    among = [link for link in links if link.driver in inside and link.target in inside]
    return [link for link in among if link.is_contact] or [link for link in among if not link.source]


def _without_susceptibles(links: list[_Link], dynamics: Dynamics) -> list[_Link]:
    """Drop the links that the susceptibles drive.

    Imported cases also leave the susceptibles, but that does not make them carriers.
    """
    contacts = {(link.source, link.target) for link in links if link.is_contact}
    uninfected = {source for source, _ in contacts} - {target for _, target in contacts}
    initial = dynamics.initial_values()
    return [
        link
        for link in links
        if link.driver not in uninfected
        or link.is_contact
        or not (initial[link.driver] or (link.driver, link.target) in contacts)
    ]


def _without_tracing(cycles: list[set[str]], contacts: list[_Link]) -> set[str]:
    """The compartments of the cycles, but for a cycle whose contacts only move people out of other cycles."""
    everyone = set[str]().union(*cycles)

    def only_sorts(cycle: set[str]) -> bool:
        sources = {link.source for link in contacts if link.driver in cycle and link.target in cycle}
        return bool(sources) and sources <= everyone - cycle

    return everyone.difference(*filter(only_sorts, cycles)) or everyone


def _cycles(through: list[_Link], links: list[_Link]) -> list[set[str]]:
    """The strongly connected components of the graph of `links` that hold one of the links `through`."""
    # Imported here, since reading a problem should not wait for SciPy.
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    if not through or not links:
        return []
    ends = dict.fromkeys(name for link in (*links, *through) for name in (link.driver, link.target))
    index = {name: position for position, name in enumerate(ends)}
    edges = [index[link.driver] for link in links], [index[link.target] for link in links]
    graph = coo_array(([1.0] * len(links), edges), shape=(len(index), len(index)))
    component = dict(zip(index, connected_components(graph.tocsr(), connection="strong")[1], strict=True))
    cycles = {component[link.target] for link in through if component[link.driver] == component[link.target]}
    return [{name for name in index if component[name] == cycle} for cycle in cycles]


def _links(dynamics: Dynamics) -> list[_Link]:
    """The graph of which compartment makes which grow, from the terms of flows and equations."""
    expansion = Expansion(dynamics)
    routed = {name for route in dynamics.routes.values() for name in route}
    equations = {name: expansion.terms(rate) for name, rate in dynamics.rates.items() if name not in routed}
    return list(dict.fromkeys([*_flow_links(dynamics, expansion), *_equation_links(equations)]))


def _flow_links(dynamics: Dynamics, expansion: Expansion) -> Iterator[_Link]:
    """The links of each positive term of a flow. A delayed copy of a contact only moves its people on."""
    terms = {flow: expansion.terms(named(flow)) for flow in dynamics.routes}
    immediate = {term.factors for flow_terms in terms.values() for term in flow_terms if not term.delay}
    losses: dict[Term, dict[str, frozenset[str]]] = defaultdict(dict)
    for flow, (source, target) in dynamics.routes.items():
        if source and not target:
            for term, coefficient in terms[flow].items():
                losses[term][source] = coefficient
    for flow, (source, target) in dynamics.routes.items():
        for term, coefficient in terms[flow].items():
            if target is None or not term.positive:
                continue
            if source and term.delay and term.factors in immediate:
                yield _Link(source, target, source, flow)
            else:
                origin = source or _other_half(term, coefficient, target, losses[term])
                yield from _links_of(term, target, origin if origin in term.factors else None, flow)


def _other_half(term: Term, coefficient: frozenset[str], target: str, losers: dict[str, frozenset[str]]) -> str | None:
    """The source of a contact that is written as two flows, one to nowhere and one from nowhere."""
    alike = (name for name, lost in losers.items() if lost <= coefficient and name in term.factors - {target})
    return next(alike, None) if len(term.factors) > 1 else None


def _equation_links(equations: dict[str, Terms]) -> Iterator[_Link]:
    """The links of the equations: each gain, matched with the loss that most resembles it."""
    losses: dict[Term, dict[str, frozenset[str]]] = defaultdict(dict)
    for name, terms in equations.items():
        for term, coefficient in terms.items():
            if not term.positive:
                losses[term._replace(positive=True)][name] = coefficient
    for target, terms in equations.items():
        for term, coefficient in terms.items():
            if not term.positive:
                continue
            losers = {name: lost for name, lost in losses[term].items() if name != target}
            if term.delay and losers and losses[term._replace(delay="")]:
                yield from (_Link(name, target, name) for name in losers)
                continue
            losers = losers or losses[term._replace(delay="")]
            likeness = {name: len(lost & coefficient) for name, lost in losers.items() if name != target}
            source = max(sorted(term.factors & likeness.keys()), key=likeness.__getitem__, default=None)
            if source and len(term.factors) == 1 and coefficient and not likeness[source]:
                source = None
            yield from _links_of(term, target, source)


def _links_of(term: Term, target: str, source: str | None, flow: str = "") -> Iterator[_Link]:
    for driver in sorted(term.factors - {source} or term.factors):
        yield _Link(driver, target, source, flow)
