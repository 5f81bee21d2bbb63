"""One attempted step of the continuous dynamics: its length, its error, and the control of the step size.

A step that passes a state event is rejected and tried again shorter, by Newton's method, so that the event's time, and
every derivative through it, is exact. The step-size control is the elementary one of Hairer, Nørsett and Wanner,
"Solving Ordinary Differential Equations I", 1993.
"""

import math
from functools import partial

import casadi as ca

from policyopt.problem.expressions.tree import Node, walk
from policyopt.simulation.base import Status
from policyopt.simulation.casadi.integrator import dormand_prince
from policyopt.simulation.casadi.integrator.event_location import Endpoint, Kink, Maximum, longest_step, retry_size
from policyopt.simulation.casadi.integrator.history import SMOOTH
from policyopt.simulation.casadi.integrator.step_inputs import StepInputs
from policyopt.simulation.casadi.system.symbol_vector import SX, Changes, all_of, any_of, column, least
from policyopt.simulation.casadi.system.symbols import NEVER, StateEvent

_FEWEST_STEPS = 32
"""No step is longer than the run over this, so that a quiet stretch cannot carry one across a whole outbreak."""

_SIZES_PER_E_FOLD = 16
"""Step sizes are rounded down to a geometric grid. That keeps them out of every derivative, where they are noise."""

_SHORT_STEP = 1e-5
"""Steps below this share of the horizon are judged leniently: what is just rising from 0 has no relative accuracy."""

_MOST_STALLS = 200
"""After more tiny steps in a row than this, the solution is taken to have blown up."""

_NEGATIVE_SHARE = 1e-6
"""A compartment that is below zero by more than this share of the population is not so by integration error."""


class AdaptiveStep:
    """The expressions of one attempted step.

    Some functions are monitored, by their value and slope at both ends of the step: the margins of the state events,
    the gaps of the kinks, and the subjects of the extrema, in that order.

    Attributes:
        accepted: Whether the step is accurate, and passed no event.
        control_changes: The changes to the state that are made in any case.
        accepted_changes: Those that override them if the step is accepted.
        record: What the trace and the delays keep of an accepted step.
    """

    def __init__(self, inputs: StepInputs) -> None:
        system, symbols, history = inputs.system, inputs.system.symbols, inputs.history
        self._inputs, self._system, self._symbols, self._state = inputs, system, symbols, inputs.state
        self._deferred: Changes = dict(system.stop.arming) if system.stop else {}
        for switch in system.switches:
            self._deferred |= switch.deferred
        self._set_up_monitoring()

        # The states are integrated along with the integrands, the delays' subjects and the probes.
        subjects = [delay.subject for delay in system.delays]
        rates = column([system.rates, *system.integrands.values(), *subjects, *(value for value, _ in self._probes)])
        states = system.x.numel()
        self._integral_rows = slice(states, states + len(system.integrands))
        self._subject_rows = slice(self._integral_rows.stop, self._integral_rows.stop + len(subjects))

        self._first = self._endpoints(symbols.t, system.x, rates, history.at())
        self._kinks = {
            row: Kink(self._first[row], magnitude, inputs.event_tolerance, symbols.end)
            for row, (_, magnitude) in enumerate(symbols.kinks, len(self._events))
        }
        self._h, self._t_after = self._length_and_end()
        self._tiny = self._h <= 2 * inputs.event_tolerance
        self._step = dormand_prince.step(partial(inputs.at, rates), rates, symbols.t, system.x, self._h, history)
        self._x_after = system.x + self._h * self._step.mean_rate[:states]
        self._delayed_after = history.at(self._h)
        self._last = self._endpoints(self._t_after, self._x_after, self._step.last_rate, self._delayed_after)
        self._finals = self._at_step_end(column(system.finals.values()))

        first, last = self._first[self._extremum_rows], self._last[self._extremum_rows]
        highest, new_maxima, tops = inputs.accumulators.advance_maxima(first, last, self._h, inputs.tolerance)
        self.accepted, self.control_changes = self._control_step_size(self._error_norm(), self._retry_size(tops))
        self.control_changes |= self._snap_to_zero(rates[:states])
        self.accepted_changes = self._advance() | new_maxima
        self.record = self._record(highest)

    def _with_deferred(self, expressions: SX) -> SX:
        """The expressions in the mode that holds during the step, once the deferred changes are made."""
        return ca.substitute(expressions, self._symbols.mode.vector(), self._symbols.mode.vector(self._deferred))

    def _at_step_end(self, expressions: SX) -> SX:
        return self._inputs.at(expressions, self._t_after, self._x_after, self._delayed_after[0])

    def _set_up_monitoring(self) -> None:
        """List the monitored functions, and differentiate them along the solution."""
        system, symbols = self._system, self._symbols
        self._events = [StateEvent(*ca.vertsplit(self._with_deferred(column(event)))) for event in symbols.state_events]
        self._events += [peak_time.event for peak_time in self._inputs.accumulators.peak_times.values()]
        monitored = [(event.margin, event.magnitude) for event in self._events] + symbols.kinks
        self._extremum_rows = slice(len(monitored), None)
        monitored += [(subject, self._state[f"size {total}"]) for total, subject in system.extrema.items()]
        values = column(value for value, _ in monitored)
        self._velocity = ca.SX.sym("velocity", system.x.numel() + len(system.delays))
        slopes = ca.densify(ca.jtimes(values, symbols.continuous(), column([1, self._velocity])))
        self._monitored = ca.horzcat(values, slopes)
        # A formula of time can move while the states rest. Integrating it as a probe puts it under error control.
        self._probes = [(value, size) for value, size in monitored if not ca.is_linear(value, symbols.t)]

    def _endpoints(self, time: SX, x: SX, rates: SX, delayed: tuple[SX, SX]) -> list[Endpoint]:
        """The monitored functions at one end of the step. `delayed` is the delayed terms and their slopes."""
        monitored = self._inputs.at(self._monitored, time, x, delayed[0])
        monitored = ca.substitute(monitored, self._velocity, column([rates[: x.numel()], delayed[1]]))
        return [Endpoint(monitored[row, 0], monitored[row, 1]) for row in range(monitored.size1())]

    def _length_and_end(self) -> tuple[SX, SX]:
        """The length to try, and the time at which that ends. A step lands exactly on the next known stop."""
        inputs, symbols = self._inputs, self._symbols
        proposed = self._state["step size"]
        limits = [longest_step(*pair, inputs.event_tolerance) for pair in zip(self._events, self._first, strict=False)]
        limits += [kink.longest_step() for kink in self._kinks.values()]
        limits += inputs.accumulators.longest_steps(self._first[self._extremum_rows])
        length = least(proposed, self._state["retry size"], *limits)
        times = [ca.if_else(all_of(on, 1 - symbols.reached(time)), time, NEVER) for time, on in symbols.time_events]
        stop = least(self._with_deferred(column(times)), inputs.pieces[2, :].T, inputs.history.limit)
        # A step that only error control limits may stretch by 2%, so as to leave no sliver before the stop.
        lands = stop - symbols.t <= ca.if_else(length < proposed, length, 1.02 * length) + inputs.event_tolerance / 4
        return ca.if_else(lands, stop - symbols.t, length), ca.if_else(lands, stop, symbols.t + length)

    def _retry_size(self, tops: list[Maximum]) -> SX:
        """A shorter length to try if the step passed an event, a kink or a poorly resolved maximum; else `NEVER`."""
        h, event_tolerance, tolerance = self._h, self._inputs.event_tolerance, self._inputs.tolerance
        ends = zip(self._events, self._first, self._last, strict=False)
        sizes = [retry_size(event, first, last, h, event_tolerance, tolerance) for event, first, last in ends]
        sizes += [kink.retry_size(self._last[row], h, tolerance) for row, kink in self._kinks.items()]
        # The cut falls at least 1% into the step, so this bound keeps the shorter step above two event tolerances.
        divisible = h > 200 * event_tolerance
        sizes += [ca.if_else(all_of(top.inaccurate, divisible), top.fraction * h, NEVER) for top in tops]
        return least(NEVER, *sizes)

    def _advance(self) -> Changes:
        """The state at the step's end, but for the maxima."""
        inputs, accumulators = self._inputs, self._inputs.accumulators
        changes = {"t": self._t_after, **inputs.with_states(self._x_after), **self._deferred, **self._advance_tables()}
        changes |= inputs.history.advance(self._t_after)
        changes |= inputs.sojourns.advance(self._h, self._x_after)
        changes |= accumulators.advance_integrals(self._h * self._step.mean_rate[self._integral_rows, 0])
        changes |= accumulators.advance_finals(self._finals) | accumulators.last_levers
        return changes | accumulators.count_jumps(self._at_step_end(column(self._system.levers.values())))

    def _advance_tables(self) -> Changes:
        """Move each table whose piece ends with this step on to its next piece, unless the run ends too."""
        symbols, time = self._symbols, self._t_after
        piece_ends = ca.horzsplit(self._inputs.pieces[2, :])
        running = time < symbols.end - symbols.resolution
        ended = [all_of(running, time >= end - symbols.resolution) for end in piece_ends]
        changes = {name: self._state[name] + shift for name, shift in zip(self._inputs.piece_names, ended, strict=True)}
        # The last table holds the stop times, at which nothing jumps.
        return changes | {"smoothness": ca.if_else(any_of(*ended[:-1]), 0, SMOOTH)}

    def _error_norm(self) -> SX:
        """The step's error over what is allowed. It is relative, so that a tiny seed keeps its accuracy."""
        inputs, step, h = self._inputs, self._step, self._h
        short = h < _SHORT_STEP * self._symbols.horizon
        floors = inputs.sojourns.floors(inputs.floors)
        states = ca.fmax(ca.fabs(self._system.x), ca.fabs(self._x_after)) + ca.fmax(floors, -floors * short)
        subjects = 10 * ca.fabs(step.last_rate[self._subject_rows, 0]) + ca.mmin(ca.fabs(inputs.floors))
        probes = column(10 * size for _, size in self._probes)
        others = column([inputs.accumulators.integral_sizes, h * subjects, h * probes]) + NEVER * short
        errors = step.error / (ca.fabs(h * step.mean_rate) + column([states, others]) + 1e-290)
        # A margin may be NaN while its event is not active, and fmax turns that into 0.
        errors[self._subject_rows.stop :, 0] = ca.fmax(ca.fabs(errors[self._subject_rows.stop :, 0]), 0)
        return ca.norm_2(errors) / inputs.tolerance

    def _control_step_size(self, error: SX, retry: SX) -> tuple[SX, Changes]:
        """Whether to accept the step, and the changes that set the next step's size and the run's status."""
        state, h, event_tolerance = self._state, self._h, self._inputs.event_tolerance
        accurate = any_of(error <= 1, all_of(self._tiny, error < NEVER))
        accepted = all_of(accurate, retry >= NEVER)
        # The logarithm of the usual factor: 0.9 * error^(-1/5), kept between 1/5 and 5.
        growth = ca.fmin(1.6, ca.fmax(-1.6, -0.2 * ca.log(error + 1e-30) - 0.1))
        proposed = ca.exp(ca.floor(_SIZES_PER_E_FOLD * (ca.log(h) + growth)) / _SIZES_PER_E_FOLD)
        # An accurate step that an event cut short is no reason to shorten the next.
        proposed = ca.fmax(proposed, (growth > 0) * state["step size"])
        stuck = 1 - all_of(accepted, 1 - self._tiny)
        stalls = stuck * (state["stalls"] + self._tiny)
        diverged = any_of(stalls > _MOST_STALLS, self._has_negative_inflow(), all_of(accepted, self._is_undefined()))
        return accepted, {
            "step size": ca.fmin(ca.fmax(proposed, event_tolerance), self._symbols.end / _FEWEST_STEPS),
            "retry size": ca.if_else(accurate, retry, NEVER),
            "transitions": stuck * state["transitions"],
            "stalls": stalls,
            "status": int(Status.DIVERGED) * diverged,
        }

    def _is_undefined(self) -> SX:
        """Whether an extremum's subject or an active event's margin has no value. The error norm covers neither."""
        extrema = [end.value for end in self._first[self._extremum_rows] + self._last[self._extremum_rows]]
        # Only NaN is not `<= inf`.
        margins = (all_of(event.active, 1 - (event.margin <= math.inf)) for event in self._events)
        return any_of(1 - (ca.fabs(sum(extrema, ca.SX(0))) < NEVER), *margins)

    def _has_negative_inflow(self) -> SX:
        """Whether a negative inflow has drained a compartment that no outflow could."""
        system = self._system
        targets = {route.target for route in system.compiled.dynamics.routes.values()} - set(system.drainable)
        levels = [system.x[row] for row, name in enumerate(system.compartments) if name in targets]
        return least(*levels) < -_NEGATIVE_SHARE * ca.sum1(ca.fabs(system.x)) if levels else 0

    def _snap_to_zero(self, rates: SX) -> Changes:
        """Set to 0 a compartment that is about to empty in finite time, as under a root. No step can pass there."""
        if not any(_is_root(node) for formula in self._system.compiled.formulas() for node in walk(formula)):
            return {}
        x, event_tolerance = self._system.x, self._inputs.event_tolerance
        empties = (1 - self.accepted) * self._tiny * (x > 0) * (x + 8 * event_tolerance * rates <= 0)
        return self._inputs.with_states(x * (1 - empties))

    def _record(self, highest: SX) -> dict[str, SX]:
        """The fields of the step's record, as `Trace` gives them.

        past      The step as the delays read it: see `history.HEADER`.
        before    The states and the integrals at its start.
        dense     Their dense output: `dormand_prince.Step.dense`, column by column.
        mode      The mode during the step.
        pieces    The number of each table's piece.
        highest   The maximum over the step of each extremum's subject.
        finals    The subject of each `final` at its end.
        """
        inputs, symbols, dense = self._inputs, self._symbols, self._step.dense
        smoothness = ca.fmin(self._state["smoothness"], inputs.history.smoothness)
        # A subject's cubic is the derivative of the quartic of its integral.
        cubics = ca.mtimes(dense[self._subject_rows, :], ca.diag(ca.DM([1, 2, 3, 4])))
        return {
            "past": column([symbols.t, self._t_after - symbols.t, smoothness, ca.vec(cubics.T)]),
            "before": column([self._system.x, inputs.accumulators.integrals]),
            "dense": ca.vec(dense[: self._integral_rows.stop, :]),
            "mode": symbols.mode.vector(self._deferred),
            "pieces": column(self._state[name] for name in inputs.piece_names),
            "highest": highest,
            "finals": self._finals,
        }


def _is_root(node: Node) -> bool:
    """Whether it is a square root, or a power whose exponent may be below 1."""
    return node.op == "sqrt" or (node.op == "^" and (node.args[1].op != "number" or node.args[1].value < 1))
