"""One try at an adaptive step.

A step that passes an event is thrown away and tried again shorter, by Newton's method, so that the event's time,
and every derivative through it, is exact.
"""

import math

import casadi as ca

from policyopt.problem.expressions.tree import Node, walk
from policyopt.simulation.base import Status
from policyopt.simulation.casadi.integrator import dormand_prince, event_location
from policyopt.simulation.casadi.integrator.event_location import End
from policyopt.simulation.casadi.integrator.history import SMOOTH
from policyopt.simulation.casadi.integrator.step_state import StepState
from policyopt.simulation.casadi.system.symbol_vector import SX, Changes, all_of, any_of, column, least
from policyopt.simulation.casadi.system.symbols import NEVER, StateEvent

_MOST_STALLS = 200
_OVERDRAWN = 1e-6


def _is_root(node: Node) -> bool:
    return node.op == "sqrt" or (node.op == "^" and (node.args[1].op != "number" or node.args[1].value < 1))


class AdaptiveStep:
    """`control` holds the changes made in any case, and `kept` those that override them if the step is `accepted`."""

    def __init__(self, frame: StepState) -> None:
        self._frame, self._system, self._symbols, self._state = frame, frame.system, frame.symbols, frame.state
        system, symbols, history = frame.system, frame.symbols, frame.history
        self._settled: Changes = dict(system.stop.arming) if system.stop else {}
        for switch in system.switches:
            self._settled |= switch.settled
        self._follow()
        subjects = [delay.subject for delay in system.delays]
        rates = column([system.rates, *system.integrands.values(), *subjects, *(own for own, _ in self._probes)])
        states = system.x.numel()
        self._integrals = slice(states, states + len(system.integrands))
        self._subjects = slice(self._integrals.stop, self._integrals.stop + len(subjects))

        self._first = self._ends(symbols.t, system.x, rates, history.at())
        self._h, self._t_after = h, t_after = self._length()
        self._step = dormand_prince.step(lambda *point: frame.at(rates, *point), rates, symbols.t, system.x, h, history)
        self._x_after, self._past = system.x + h * self._step.mean[:states], history.at(h)
        self._last = self._ends(t_after, self._x_after, self._step.last, self._past)

        self._retries = [
            event_location.retreat(watch, first, last, h, frame.precision, frame.tolerance)
            for watch, first, last in zip(self._state_events, self._first, self._last, strict=False)
        ]
        for row, corner in self._kinks.items():
            self._retries.append(corner.retreat(self._last[row], h, frame.tolerance))
        self.kept = self._advanced()
        highest = self._tally_highs()
        self.accepted, self.control = self._control(self._error(), least(NEVER, *self._retries))
        self.control |= self._emptied(rates[:states])
        self.record = self._record(highest)

    def _once_settled(self, expressions: SX) -> SX:
        return ca.substitute(expressions, self._symbols.mode.vector(), self._symbols.mode.vector(self._settled))

    def _after(self, expressions: list[SX]) -> SX:
        return self._frame.at(column(expressions), self._t_after, self._x_after, self._past[0])

    def _follow(self) -> None:
        """List what is followed through a step by its value and slope: the watches, the corners, then the highs."""
        system, symbols = self._system, self._symbols
        self._state_events = [
            StateEvent(*ca.vertsplit(self._once_settled(column(watch)))) for watch in symbols.state_events
        ]
        self._state_events += self._frame.tally.state_events()
        followed = [(watch.margin, watch.magnitude) for watch in self._state_events] + symbols.kinks
        followed += [(high, self._state[f"size {total}"]) for total, high in system.extrema.items()]
        self._followed = column(value for value, _ in followed)
        self._motion = ca.SX.sym("motion", system.x.numel() + len(system.delays))
        moving = column([symbols.t, system.x, symbols.delayed.vector()])
        self._slopes = ca.densify(ca.jtimes(self._followed, moving, column([1, self._motion])))
        # A formula of time can move while the states rest, so it needs its own say in the step's length.
        self._probes = [(value, size) for value, size in followed if not ca.is_linear(value, symbols.t)]

    def _ends(self, time: SX, x: SX, rate: SX, past: tuple[SX, SX]) -> list[End]:
        both = self._frame.at(ca.horzcat(self._followed, self._slopes), time, x, past[0])
        both = ca.substitute(both, self._motion, column([rate[: x.numel()], past[1]]))
        return [End(both[row, 0], both[row, 1]) for row in range(self._followed.numel())]

    def _extrema(self, ends: list[End]) -> list[End]:
        return ends[len(ends) - len(self._system.extrema) :]

    def _length(self) -> tuple[SX, SX]:
        """The length to try, and the time at which that ends."""
        frame, symbols, state, precision = self._frame, self._symbols, self._state, self._frame.precision
        self._kinks = {
            row: event_location.Corner(self._first[row], magnitude, precision, symbols.end)
            for row, (_, magnitude) in enumerate(symbols.kinks, len(self._state_events))
        }
        limits = [
            event_location.approach(watch, end, precision)
            for watch, end in zip(self._state_events, self._first, strict=False)
        ]
        limits += [corner.approach() for corner in self._kinks.values()]
        limits += frame.tally.longest_steps(self._extrema(self._first))
        wanted = least(state["step"], state["retry"], *limits)
        time_events = (
            ca.if_else(all_of(on, 1 - symbols.reached(time)), time, NEVER) for time, on in symbols.time_events
        )
        stop = least(self._once_settled(column(time_events)), frame.pieces[2, :].T, frame.history.limit)
        lands = stop - symbols.t <= ca.if_else(wanted < state["step"], wanted, 1.02 * wanted) + precision / 4
        return ca.if_else(lands, stop - symbols.t, wanted), ca.if_else(lands, stop, symbols.t + wanted)

    def _advanced(self) -> Changes:
        frame, system, tally = self._frame, self._system, self._frame.tally
        self._finals = self._after(list(system.finals.values()))
        kept = {"t": self._t_after, **frame.with_states(self._x_after), **self._settled, **self._tables()}
        kept |= frame.history.advanced(self._t_after) | frame.windows.advanced(self._h, self._x_after)
        kept |= tally.add_integrals(self._h * self._step.mean[self._integrals, 0]) | tally.add_finals(self._finals)
        kept |= tally.remember_levers()
        return kept | tally.add_changes(self._after([side for pair in system.levers.values() for side in pair]))

    def _tables(self) -> Changes:
        symbols, time = self._symbols, self._t_after
        running = time < symbols.end - symbols.instant
        turned = [all_of(running, time >= end - symbols.instant) for end in ca.horzsplit(self._frame.pieces[2, :])]
        names = [f"piece of {name}" for name in self._frame.tables]
        changes = {name: self._state[name] + turn for name, turn in zip(names, turned, strict=True)}
        return changes | {"smoothness": ca.if_else(any_of(*turned[:-1]), 0, SMOOTH)}

    def _tally_highs(self) -> SX:
        frame, h, highest = self._frame, self._h, []
        for total, first, last in zip(
            self._system.extrema, self._extrema(self._first), self._extrema(self._last), strict=True
        ):
            magnitude = ca.fmax(ca.fabs(first.value), self._state[f"size {total}"])
            top = event_location.summit(first, last, h, magnitude, frame.tolerance)
            self._retries.append(ca.if_else(all_of(top.rough, h > 200 * frame.precision), top.share * h, NEVER))
            high, changes = frame.tally.add_high(total, first, last, top, h)
            highest.append(high)
            self.kept |= changes
        return column(highest)

    def _error(self) -> SX:
        """The step's error over what is allowed: relative, so that a tiny seed keeps its accuracy."""
        frame, step, h = self._frame, self._step, self._h
        # What is only just rising from zero has no relative accuracy to keep, so short steps are judged leniently.
        short = h < 1e-5 * self._symbols.horizon
        floors = frame.windows.floors(frame.floors)
        states = ca.fmax(ca.fabs(self._system.x), ca.fabs(self._x_after)) + ca.fmax(floors, -floors * short)
        subjects = 10 * ca.fabs(step.last[self._subjects, 0]) + ca.mmin(ca.fabs(frame.floors))
        probes = column(10 * size for _, size in self._probes)
        others = column([frame.tally.integral_sizes(), h * subjects, h * probes]) + NEVER * short
        shares = step.error / (ca.fabs(h * step.mean) + column([states, others]) + 1e-290)
        # A margin may have no value while it is not watched.
        shares[self._subjects.stop :, 0] = ca.fmax(ca.fabs(shares[self._subjects.stop :, 0]), 0)
        return ca.norm_2(shares) / frame.tolerance

    def _control(self, error: SX, retry: SX) -> tuple[SX, Changes]:
        """Whether to keep a step, and how long the next should be."""
        state, h, precision = self._state, self._h, self._frame.precision
        finite, shortest = error < NEVER, h <= 2 * precision
        accurate = any_of(error <= 1, all_of(shortest, finite))
        accepted = all_of(accurate, retry >= NEVER)
        growth = ca.fmin(1.6, ca.fmax(-1.6, -0.2 * ca.log(error + 1e-30) - 0.1))
        # Rounding the length takes it out of every derivative, where it would only add noise.
        proposed = ca.exp(ca.floor(16 * (ca.log(h) + growth)) / 16)
        proposed = ca.fmax(proposed, (growth > 0) * state["step"])
        stuck = 1 - all_of(accepted, 1 - shortest)
        lost = all_of(accepted, self._undefined())
        stalls = stuck * (state["stalls"] + shortest)
        return accepted, {
            "step": ca.fmin(ca.fmax(proposed, precision), self._symbols.end / 32),
            "retry": ca.if_else(accurate, retry, NEVER),
            "streak": stuck * state["streak"],
            "stalls": stalls,
            "status": int(Status.DIVERGED) * any_of(stalls > _MOST_STALLS, self._flows_backwards(), lost),
        }

    def _undefined(self) -> SX:
        """Whether a high or a watched margin has no value. The error estimate covers neither."""
        extrema = [end.value for ends in (self._first, self._last) for end in self._extrema(ends)]
        margins = (all_of(own.active, 1 - (own.margin <= math.inf)) for own in self._state_events)
        return any_of(1 - (ca.fabs(sum(extrema, ca.SX(0))) < NEVER), *margins)

    def _emptied(self, rates: SX) -> Changes:
        """Under a root, a compartment can empty in finite time. No step can pass that point, so set it to 0."""
        if not any(map(_is_root, (part for formula in self._system.compiled.formulas() for part in walk(formula)))):
            return {}
        x, precision = self._system.x, self._frame.precision
        empties = (1 - self.accepted) * (self._h <= 2 * precision) * (x > 0) * (x + 8 * precision * rates <= 0)
        return self._frame.with_states(x * (1 - empties))

    def _flows_backwards(self) -> SX:
        """Whether a negative inflow has drained a compartment that no outflow could."""
        system = self._system
        filled = {route.target for route in system.compiled.dynamics.routes.values()} - set(system.drained)
        levels = [system.x[row] for row, name in enumerate(system.compartments) if name in filled]
        return least(*levels) < -_OVERDRAWN * ca.sum1(ca.fabs(system.x)) if levels else 0

    def _record(self, highest: SX) -> dict[str, SX]:
        frame, symbols, dense = self._frame, self._symbols, self._step.dense
        smoothness = ca.fmin(self._state["smoothness"], frame.history.smoothness)
        cubics = ca.mtimes(dense[self._subjects, :], ca.diag(ca.DM([1, 2, 3, 4])))
        return {
            "past": column([symbols.t, self._t_after - symbols.t, smoothness, ca.vec(cubics.T)]),
            "before": column([self._system.x, frame.tally.integrals()]),
            "dense": ca.vec(dense[: self._integrals.stop, :]),
            "mode": symbols.mode.vector(self._settled),
            "pieces": column(self._state[f"piece of {name}"] for name in frame.tables),
            "highest": highest,
            "finals": self._finals,
        }
