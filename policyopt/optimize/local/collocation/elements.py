"""The element functions of a collocation problem: one interval, one phase boundary, and the objective."""

from functools import cached_property

import casadi as ca
import numpy as np
from numpy.polynomial import Polynomial

from policyopt.optimize.nlp.affine import Indices
from policyopt.optimize.nlp.element import Element
from policyopt.problem.arrays import Array
from policyopt.problem.graph import closure
from policyopt.problem.totals import TOTALS
from policyopt.simulation.casadi.system.hybrid_system import HybridSystem
from policyopt.simulation.casadi.system.objective import objective_function
from policyopt.simulation.casadi.system.symbol_vector import SX, column, offsets


class Radau:
    """Radau IIA collocation on [0, 1]. See Hairer and Wanner, Solving Ordinary Differential Equations II (1996).

    Attributes:
        nodes: The collocation nodes, the last of which is 1.
        points: 0, and then the nodes.
        differentiation: The derivative of each point's basis polynomial (a row) at each node.
        weights: The quadrature weights of the nodes.
    """

    def __init__(self, degree: int) -> None:
        self.degree = degree
        self.nodes = np.array(ca.collocation_points(degree, "radau"))
        self.points = np.append(0.0, self.nodes)
        self.differentiation = np.array([basis.deriv()(self.nodes) for basis in lagrange(self.points)])
        self.weights = np.array([basis.integ()(1.0) for basis in lagrange(self.nodes)])


def lagrange(points: Array) -> list[Polynomial]:
    """The Lagrange basis polynomials of these points."""
    through_others = (Polynomial.fromroots(np.delete(points, index)) for index in range(len(points)))
    return [basis / basis(point) for basis, point in zip(through_others, points, strict=True)]


def _interpolate(points: Array, values: SX, share: SX) -> SX:
    """The polynomial through the columns of `values` at these points."""
    if isinstance(share, float) and share in points:
        return values[:, points.tolist().index(share)]
    basis = [ca.polyval(ca.SX(ca.DM(polynomial.coef[::-1])), ca.SX(share)) for polynomial in lagrange(points)]
    return ca.mtimes(values, column(basis))


def _symbols(*sizes: int) -> list[SX]:
    return [ca.SX.sym("input", size) for size in sizes]


class Layout:
    """Which of a system's states, totals and mode slots enter a collocation problem.

    Attributes:
        constraint_rows: The rows of an evaluation's residuals that the NLP imposes.
        extrema: The totals that get an epigraph variable.
        paths: The functions under a path constraint: each extremum's subject, and then each state event's margin.
        continuous: Which paths cannot jump at a phase boundary.
        subjects: The expressions that are read with a delay.
        states: The compartments that affect anything. The others are left out.
        jumping: Which of those an impulse can change.
        mode_times: The slots of the mode that record a time.
        decisions: The places of the decisions among the constants.
    """

    def __init__(self, system: HybridSystem) -> None:
        self.system, symbols, compiled = system, system.symbols, system.compiled
        # What a delay takes from a compartment went into it earlier: only discretisation could overdraw it.
        rates = dict(zip(system.compartments, ca.vertsplit(system.rates), strict=True))
        skipped = {name for name in system.drainable if ca.depends_on(rates[name], symbols.delayed.vector())}
        nonnegative = [
            row for row, name in enumerate(system.drainable, len(compiled.constraints)) if name not in skipped
        ]
        self.constraint_rows = [*range(len(compiled.constraints)), *nonnegative]
        self.extrema = [
            total
            for total in system.extrema
            if total in compiled.totals or TOTALS[total.op].extremum > 0 or total.args[0].name not in skipped
        ]
        self.paths = column([*(system.extrema[total] for total in self.extrema), *(g.margin for g in symbols.guards)])
        self.subjects = column(delay.subject for delay in system.delays)
        impulses = [(switch.measure.route, switch.amount) for switch in system.switches if switch.measure.route]
        impulses += [(move.route, move.amount) for move in system.transfers]
        jumping = np.array([any(name in route for route, _ in impulses) for name in system.compartments])
        outputs = [self.paths, self.subjects, *system.integrands.values(), *system.finals.values()]
        self.states = _needed_states(system, column([*outputs, *(amount for _, amount in impulses)]), jumping)
        self.jumping = jumping[self.states]
        self.mode_times = [i for i, name in enumerate(symbols.mode.symbols) if name not in symbols.mode.discrete]
        self.decisions = [symbols.constants.index(name) for name in compiled.decisions]
        smooth = column([symbols.t, system.x[self.states[~self.jumping].tolist(), 0], symbols.constants.vector()])
        others = column(symbol for symbol in ca.symvar(self.paths) if not ca.depends_on(smooth, symbol))
        self.continuous = np.array([not ca.depends_on(path, others) for path in ca.vertsplit(self.paths)], bool)


def _needed_states(system: HybridSystem, outputs: SX, jumping: Array) -> Indices:
    """The states that jump or that the outputs read, and all on which their rates depend. There is at least one."""
    roots = np.flatnonzero(jumping | np.array(ca.which_depends(column([0, outputs]), system.x, 1, False), dtype=bool))
    reads = ca.DM(ca.jacobian_sparsity(system.rates, system.x), 1).full()
    return np.sort(closure(roots.tolist() or [0], lambda state: np.flatnonzero(reads[state]).tolist()))


class Elements:
    """The element functions of one system, for one degree and one choice of logarithmic states.

    They share a *context*. Its variables are the tables' values, the mode's times and the decisions; its parameters are
    which tables are given, the mode and the constants. An interval's own variables are its start, its nodes, its first
    and last time, and the delayed terms at its nodes.
    """

    def __init__(self, layout: Layout, logarithmic: tuple[bool, ...], degree: int) -> None:
        self.layout, self.system, self.radau = layout, layout.system, Radau(degree)
        self._logarithmic = logarithmic
        _, _, _, values, given, mode, constants = self.system.inputs()
        times, decisions = _symbols(len(layout.mode_times), len(layout.decisions))
        self._variables = [values, times, decisions]
        self._parameters = [given, *_symbols(mode.numel(), constants.numel())]
        # The variables take the place of the corresponding parameters.
        mode, constants = map(ca.SX, self._parameters[1:])
        for vector, rows, entries in ((mode, layout.mode_times, times), (constants, layout.decisions, decisions)):
            if rows:
                vector[rows] = entries
        self._constants, self._context = constants, [values, given, mode, constants]
        states, delays = len(layout.states), len(self.system.delays)
        self._local = start, nodes, self._times, delayed = _symbols(states, states * degree, 2, delays * degree)
        self._z = ca.horzcat(start, ca.reshape(nodes, states, degree))
        self._delayed = ca.reshape(delayed, delays, degree)

    def _state(self, z: SX) -> SX:
        """The system's state vector, with 0 for the compartments that are left out."""
        x = ca.SX.zeros(self.system.x.numel())
        for row, (state, logarithmic) in enumerate(zip(self.layout.states, self._logarithmic, strict=True)):
            x[int(state)] = ca.exp(z[row]) if logarithmic else z[row]
        return x

    def _at(self, expressions: SX, t: SX, x: SX, delayed: SX) -> SX:
        """Expressions of the system at this time, state and delayed terms, in the shared context."""
        return ca.substitute([expressions], self.system.inputs(), [t, x, delayed, *self._context])[0]

    def _along(self, expressions: SX, share: SX) -> SX:
        """Expressions of the system at a share of the interval, on its collocation polynomials."""
        t = self._times[0] + share * (self._times[1] - self._times[0])
        x = self._state(_interpolate(self.radau.points, self._z, share))
        return self._at(expressions, t, x, _interpolate(self.radau.nodes, self._delayed, share))

    def _interior_maxima(self, parameters: SX) -> tuple[SX, SX]:
        """Each path after a Newton step to its maximum, and the rise of its tangent: see `interior_maxima`."""
        heights, rises = [], []
        for row, path in enumerate(ca.vertsplit(self.layout.paths)):
            share, inverse_curvature, reach = ca.horzsplit(parameters[row, :])
            slope = ca.jacobian(self._along(path, share), share)
            heights.append(self._along(path, ca.fmin(ca.fmax(share + inverse_curvature * slope, 1e-3), 1 - 1e-3)))
            rises.append(reach * slope)
        return column(heights), column(rises)

    @cached_property
    def interval(self) -> Element:
        """One interval: its defects, its quadratures, the delays' subjects at its nodes, and its path functions."""
        layout, system, radau = self.layout, self.system, self.radau
        h, maxima = self._times[1] - self._times[0], ca.SX.sym("maxima", layout.paths.numel(), 3)
        rates = system.rates[layout.states.tolist()]
        for row in np.flatnonzero(self._logarithmic).tolist():
            rates[row] /= system.x[int(layout.states[row])]
        parts = [rates, column(system.integrands.values()), layout.subjects]
        at_nodes = ca.horzcat(*(self._along(column(parts), node) for node in radau.nodes.tolist()))
        rates, integrands, subjects = ca.vertsplit(at_nodes, offsets(part.numel() for part in parts))
        heights, rises = self._interior_maxima(maxima)
        outputs = {
            "defects": ca.vec(ca.mtimes(self._z, radau.differentiation) - h * rates),
            "integrals": h * ca.mtimes(integrands, radau.weights),
            "subjects": ca.vec(subjects),
            "first": self._along(layout.paths, 0.0),
            "interior": heights,
            "rise": rises,
            "last": self._along(layout.paths, 1.0),
        }
        variables, parameters = [*self._local, *self._variables], [*self._parameters, ca.vec(maxima)]
        return Element(variables, parameters, outputs, smoothed=("defects", "integrals", "subjects"))

    @cached_property
    def path_values(self) -> ca.Function:
        """Each path at its own share of an interval, and the state events' magnitudes at the interval's end.

        Its inputs are the interval's variables, the context's parameters, and the shares.
        """
        shares = ca.SX.sym("shares", self.layout.paths.numel())
        paths = column(self._along(self.layout.paths[row], shares[row]) for row in range(shares.numel()))
        magnitudes = self._along(column(guard.magnitude for guard in self.system.symbols.guards), 1.0)
        inputs = [column([*self._local, *self._variables]), column(self._parameters), shares]
        return ca.Function("path_values", inputs, [paths, magnitudes])

    @cached_property
    def boundary(self) -> Element:
        """One phase boundary: the time events, the final values, and the state after the flagged impulses."""
        system, layout = self.system, self.layout
        z, t, delayed = _symbols(len(layout.states), 1, len(system.delays))
        flags = ends, moves, begins = _symbols(len(system.switches), len(system.transfers), len(system.switches))
        x = self._state(z)
        for row, move in enumerate(system.transfers):
            x = system.after_transfer(x, move.route, ca.if_else(moves[row], self._at(move.amount, t, x, delayed), 0))
        x = released = system.after_release(x, [ends[row] for row in range(ends.numel())])
        for row, switch in enumerate(system.switches):
            if switch.measure.route:
                amount = self._at(switch.amount, t, released, delayed)
                x = system.after_transfer(x, switch.measure.route, ca.if_else(begins[row], amount, 0))
        outputs = {
            "time_events": self._at(column(event.time for event in system.symbols.time_events), t, x, delayed),
            "finals": self._at(column(system.finals.values()), t, x, delayed),
            "after": x[layout.states.tolist()],
        }
        return Element([z, t, delayed, *self._variables], [*self._parameters, *flags], outputs)

    @cached_property
    def objective(self) -> Element:
        """The objective and the constraints' residuals, from the totals and the decisions."""
        totals = ca.SX.sym("totals", len(self.system.totals))
        objective, _, residuals, _ = objective_function(self.system)(totals, 0, self._constants)
        outputs = {"objective": objective, "residuals": residuals}
        return Element([totals, self._variables[2]], [self._parameters[2]], outputs, smoothed=list(outputs))
