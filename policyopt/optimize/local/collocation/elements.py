"""The small functions from which a collocation problem is built."""

from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from numpy.polynomial import Polynomial

from policyopt.optimize.nlp.element import Element
from policyopt.problem.arrays import Array
from policyopt.problem.expressions.tree import Node
from policyopt.simulation.casadi.system.hybrid_system import System
from policyopt.simulation.casadi.system.objective import objective_function
from policyopt.simulation.casadi.system.symbol_vector import SX, column

_SMOOTHED = ("defects", "integrals", "subjects")


class Radau:
    """`points` is 0 and then the collocation nodes, the last of which is 1."""

    def __init__(self, degree: int) -> None:
        self.degree = degree
        self.nodes = np.array(ca.collocation_points(degree, "radau"))
        self.points = np.append(0.0, self.nodes)
        self.slopes = np.array([basis.deriv()(self.nodes) for basis in lagrange(self.points)])
        self.weights = np.array([basis.integ()(1.0) for basis in lagrange(self.nodes)])


def lagrange(points: Array) -> list[Polynomial]:
    through_others = (Polynomial.fromroots(np.delete(points, index)) for index in range(len(points)))
    return [basis / basis(point) for basis, point in zip(through_others, points, strict=True)]


def _interpolate(points: Array, values: SX, s: SX) -> SX:
    basis = [ca.polyval(ca.SX(ca.DM(polynomial.coef[::-1])), s) for polynomial in lagrange(points)]
    return ca.mtimes(values, column(basis))


def _symbols(*sizes: int) -> list[SX]:
    return [ca.SX.sym("input", size) for size in sizes]


class Layout:
    """Which of a system's states, totals and mode slots enter a collocation problem."""

    def __init__(self, system: System) -> None:
        self.system, symbols = system, system.symbols
        # What a delay takes from a compartment went into it earlier: only discretisation could overdraw it.
        delayed = symbols.delayed.vector()
        skipped = {
            name for name in system.drained if ca.depends_on(system.rates[system.compartments.index(name)], delayed)
        }
        self.limits = [*range(len(system.compiled.constraints))]
        self.limits += [len(self.limits) + row for row, name in enumerate(system.drained) if name not in skipped]
        self.extrema: list[Node] = [
            total
            for total in system.extrema
            if total in system.compiled.totals or total.op == "peak" or total.args[0].name not in skipped
        ]
        self.paths = column([*(system.extrema[total] for total in self.extrema), *(g.margin for g in symbols.guards)])
        self.subjects = column(delay.subject for delay in system.delays)
        routes = [switch.rule.route for switch in system.switches if switch.rule.route]
        ends = {name for route in (*routes, *(move.route for move in system.moves)) for name in route}
        amounts = [s.amount for s in system.switches if s.rule.route] + [move.amount for move in system.moves]
        jumping = np.array([name in ends for name in system.compartments])
        needed = column([self.paths, self.subjects, *system.integrands.values(), *system.finals.values(), *amounts])
        self.states = self._feeding(jumping | self._used_by(needed))
        self.jumping = jumping[self.states]
        self.times = [i for i, name in enumerate(symbols.mode.symbols) if name not in symbols.mode.discrete]
        self.decisions = [symbols.constants.index(name) for name in system.compiled.decisions]
        smooth = column([symbols.t, system.x[self.states[~self.jumping].tolist(), 0], symbols.constants.vector()])
        others = [s for s in ca.symvar(self.paths) if not ca.depends_on(smooth, s)]
        self.continuous = np.array([not ca.depends_on(path, column(others)) for path in ca.vertsplit(self.paths)], bool)

    def _used_by(self, expressions: SX) -> Any:
        return np.array(ca.which_depends(column([0, expressions]), self.system.x, 1, False), dtype=bool)

    def _feeding(self, used: Any) -> Any:
        used[0] |= not used.any()
        while (more := used | self._used_by(self.system.rates[np.flatnonzero(used).tolist()])).sum() > used.sum():
            used = more
        return np.flatnonzero(used)


class Elements:
    """Elements share two groups of inputs. The context's variables are the tables' values, the mode's times
    and the decisions; its parameters are which tables are given, the mode and the constants."""

    def __init__(self, layout: Layout, logarithmic: tuple[bool, ...], degree: int) -> None:
        self.layout, self.system, self.radau = layout, layout.system, Radau(degree)
        self._logarithmic = logarithmic
        _, _, _, values, given, mode, constants = self.system.inputs()
        times, decisions, all_modes, all_constants = _symbols(
            len(layout.times), len(layout.decisions), mode.numel(), constants.numel()
        )
        self._variables, self._parameters = (
            [values, times, decisions],
            [given, all_modes, all_constants],
        )
        mode, constants = ca.SX(all_modes), ca.SX(all_constants)
        for vector, rows, entries in ((mode, layout.times, times), (constants, layout.decisions, decisions)):
            if rows:
                vector[rows] = entries
        self._constants, self._context = constants, [values, given, mode, constants]

    def _state(self, z: SX) -> SX:
        x = ca.SX.zeros(self.system.x.numel())
        for row, (state, logarithmic) in enumerate(zip(self.layout.states, self._logarithmic, strict=True)):
            x[int(state)] = ca.exp(z[row]) if logarithmic else z[row]
        return x

    def _at(self, expressions: SX, t: SX, x: SX, delayed: SX) -> SX:
        return ca.substitute([expressions], self.system.inputs(), [t, x, delayed, *self._context])[0]

    def _pieces(self) -> tuple[list[SX], Any]:
        """An interval's own variables, and the time, state and delayed values at any share of it."""
        degree, states, delays = self.radau.degree, len(self.layout.states), len(self.system.delays)
        variables = start, nodes, span, delayed = _symbols(states, states * degree, 2, delays * degree)
        z, past = ca.horzcat(start, ca.reshape(nodes, states, degree)), ca.reshape(delayed, delays, degree)

        def point(s: SX) -> tuple[SX, SX, SX]:
            time = span[0] + s * (span[1] - span[0])
            node = self.radau.points.tolist().index(s) if isinstance(s, float) else None
            here = z[:, node] if node is not None else _interpolate(self.radau.points, z, s)
            return (
                time,
                self._state(here),
                past[:, node - 1] if node else _interpolate(self.radau.nodes, past, ca.SX(s)),
            )

        return variables, point

    def _probed(self, point: Any, probes: SX) -> tuple[SX, SX]:
        """Each path near its highest point, and the rise of its tangent: see `probes`."""
        heights, rises = [], []
        for row, (share, gain, reach) in enumerate(zip(*(ca.vertsplit(c) for c in ca.horzsplit(probes)), strict=True)):
            slope = ca.jacobian(self._at(self.layout.paths[row], *point(share)), share)
            top = ca.fmin(ca.fmax(share + gain * slope, 1e-3), 1 - 1e-3)
            heights.append(self._at(self.layout.paths[row], *point(top)))
            rises.append(reach * slope)
        return column(heights), column(rises)

    @cached_property
    def interval(self) -> Element:
        layout, system, radau = self.layout, self.system, self.radau
        variables, point = self._pieces()
        h, probes = variables[2][1] - variables[2][0], ca.SX.sym("probes", layout.paths.numel(), 3)
        states, integrands = len(layout.states), column(system.integrands.values())
        rates = system.rates[layout.states.tolist()]
        for row, logarithmic in enumerate(self._logarithmic):
            if logarithmic:
                rates[row] /= system.x[int(layout.states[row])]
        at_nodes = ca.horzcat(
            *(self._at(column([rates, integrands, layout.subjects]), *point(s)) for s in radau.nodes.tolist())
        )
        rates, integrands, subjects = ca.vertsplit(at_nodes, [0, states, states + integrands.numel(), at_nodes.size1()])
        z = ca.reshape(column(variables[:2]), states, radau.degree + 1)
        heights, rises = self._probed(point, probes)
        outputs = {
            "defects": ca.vec(ca.mtimes(z, radau.slopes) - h * rates),
            "integrals": h * ca.mtimes(integrands, radau.weights),
            "subjects": ca.vec(subjects),
            "first": self._at(layout.paths, *point(0.0)),
            "top": heights,
            "rise": rises,
            "last": self._at(layout.paths, *point(1.0)),
        }
        return Element([*variables, *self._variables], [*self._parameters, ca.vec(probes)], outputs, smoothed=_SMOOTHED)

    @cached_property
    def samples(self) -> ca.Function:
        """An interval's inputs and a share for each path -> the paths there; the guards' magnitudes at its end."""
        variables, point = self._pieces()
        shares, symbols = ca.SX.sym("shares", self.layout.paths.numel()), self.system.symbols
        paths = column(self._at(self.layout.paths[row], *point(shares[row])) for row in range(shares.numel()))
        magnitudes = self._at(column(guard.magnitude for guard in symbols.guards), *point(1.0))
        inputs = [column([*variables, *self._variables]), column(self._parameters), shares]
        return ca.Function("samples", inputs, [paths, magnitudes])

    @cached_property
    def instant(self) -> Element:
        """At a phase's end: the clocks, the finals, and the state after the flagged ends, transfers and begins."""
        system, layout = self.system, self.layout
        z, t, delayed = _symbols(len(layout.states), 1, len(system.delays))
        flags = ends, moves, begins = _symbols(len(system.switches), len(system.moves), len(system.switches))
        x = self._state(z)
        for row, move in enumerate(system.moves):
            x = system.moved(x, move.route, ca.if_else(moves[row], self._at(move.amount, t, x, delayed), 0))
        x = released = system.released(x, [ends[row] for row in range(ends.numel())])
        for row, switch in enumerate(system.switches):
            if switch.rule.route:
                amount = self._at(switch.amount, t, released, delayed)
                x = system.moved(x, switch.rule.route, ca.if_else(begins[row], amount, 0))
        outputs = {
            "time_events": self._at(column(clock.time for clock in system.symbols.time_events), t, x, delayed),
            "finals": self._at(column(system.finals.values()), t, x, delayed),
            "after": x[layout.states.tolist()],
        }
        return Element([z, t, delayed, *self._variables], [*self._parameters, *flags], outputs)

    @cached_property
    def summary(self) -> Element:
        totals = ca.SX.sym("totals", len(self.system.totals))
        objective, _, residuals, _ = objective_function(self.system)(totals, 0, self._constants)
        outputs = {"objective": objective, "residuals": residuals}
        return Element([totals, self._variables[2]], [self._parameters[2]], outputs, smoothed=list(outputs))
