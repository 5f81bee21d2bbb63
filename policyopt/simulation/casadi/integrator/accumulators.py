"""The running totals that the evaluator carries from step to step."""

import casadi as ca

from policyopt.problem.expressions.tree import Node
from policyopt.simulation.casadi.integrator.event_location import End, Summit
from policyopt.simulation.casadi.integrator.peak_time import PeakTime
from policyopt.simulation.casadi.system.hybrid_system import System, differ
from policyopt.simulation.casadi.system.symbol_vector import SX, Changes, SymbolVector, all_of, any_of, column
from policyopt.simulation.casadi.system.symbols import NEVER, StateEvent


class Accumulators:
    """Each total has the slot `value`; `size` holds the magnitude of what went into it."""

    def __init__(self, system: System, state: SymbolVector) -> None:
        self._system, self._state = system, state
        for total in (*system.integrands, *system.extrema, *system.finals, *system.levers):
            state.add(f"value {total}", -NEVER if total in system.extrema else 0, discrete=total in system.levers)
            state.add(f"size {total}", discrete=True)
        self._times = {
            total: PeakTime(str(total), subject, system.symbols, state)
            for total, subject in system.extrema.items()
            if total.op == "peak" and total._replace(op="peak_time") in system.totals
        }
        self._remembered = self._levers_in_finals()
        for name in self._remembered:
            state.add(name, discrete=name.removeprefix("last ") in state.discrete)
        for total in system.levers:
            state.add(f"last {total}", system.resolver.before(Node("name", name=total.name)), discrete=True)
            state.add(f"away {total}", discrete=True)

    def _levers_in_finals(self) -> dict[str, SX]:
        """What `stop_when` can find changed at the last instant, though `final` takes levers as they last were."""
        system, symbols = self._system, self._system.symbols
        if not system.stop or not system.finals:
            return {}
        held = {name: symbol for name, symbol in symbols.mode.symbols.items() if name not in symbols.sensed}
        held |= {symbol.name(): symbol for table in symbols.tables.values() for symbol in table}
        finals = column(system.finals.values())
        return {f"last {name}": symbol for name, symbol in held.items() if ca.depends_on(finals, symbol)}

    def remember_levers(self) -> Changes:
        return dict(self._remembered)

    def finals_as_last(self) -> SX:
        now, last = column(self._remembered.values()), column(self._state[name] for name in self._remembered)
        finals = column(self._system.finals.values())
        return ca.substitute(finals, now, ca.if_else(self._system.symbols.t > 0, last, now)) if now.numel() else finals

    def foreseen(self) -> list[tuple[int, int]]:
        """The rows of the state that a second run takes from the end of a first, and where it finds each."""
        return [(self._state.index(f"height {total}"), self._state.index(f"value {total}")) for total in self._times]

    def state_events(self) -> list[StateEvent]:
        return [timer.watch for timer in self._times.values()]

    def longest_steps(self, firsts: list[End]) -> list[SX]:
        """`firsts` has each high at the step's start."""
        pairs = zip(self._system.extrema, firsts, strict=True)
        return [self._times[total].longest_step(first) for total, first in pairs if total in self._times]

    def integrals(self) -> SX:
        return column(self._state[f"value {total}"] for total in self._system.integrands)

    def integral_sizes(self) -> SX:
        return column(self._state[f"size {total}"] for total in self._system.integrands)

    def add_integrals(self, gains: SX) -> Changes:
        changes = {}
        for index, total in enumerate(self._system.integrands):
            changes[f"value {total}"] = self._state[f"value {total}"] + gains[index]
            changes[f"size {total}"] = self._state[f"size {total}"] + ca.fabs(gains[index])
        return changes

    def add_high(self, total: Node, first: End, last: End, top: Summit, h: SX) -> tuple[SX, Changes]:
        """The highest value within a step, and what it changes."""
        state = self._state
        highest = ca.if_else(top.inside, top.value, ca.fmax(first.value, last.value))
        record = state[f"value {total}"]
        changes = {f"value {total}": ca.if_else(highest > record, highest, record)}
        changes |= self._grown(total, ca.fmax(ca.fabs(first.value), ca.fabs(last.value)))
        if total in self._times:
            changes |= self._times[total].advanced(first, last, top, h, highest > record)
        return highest, changes

    def add_changes(self, levers_after: SX) -> Changes:
        """`levers_after` holds each lever and then its base value, at the step's end."""
        changes, state = {}, self._state
        for index, (total, (value, base)) in enumerate(self._system.levers.items()):
            jumped = ca.gt(*differ(value, state[f"last {total}"]))
            counts = all_of(jumped, any_of(state[f"away {total}"], ca.gt(*differ(value, base))))
            changes[f"value {total}"] = changes[f"size {total}"] = state[f"value {total}"] + counts
            changes[f"last {total}"] = levers_after[2 * index]
            changes[f"away {total}"] = ca.gt(*differ(levers_after[2 * index], levers_after[2 * index + 1]))
        return changes

    def add_finals(self, values: SX) -> Changes:
        changes: Changes = {}
        for index, total in enumerate(self._system.finals):
            changes |= {f"value {total}": values[index], **self._grown(total, ca.fabs(values[index]))}
        return changes

    def close(self, finals: SX, extrema: SX) -> Changes:
        """The changes at the run's end, which may come before any step."""
        changes = self.add_finals(finals)
        for index, total in enumerate(self._system.extrema):
            record = self._state[f"value {total}"]
            changes[f"value {total}"] = ca.if_else(record <= -NEVER, extrema[index], record)
        return changes

    def results(self) -> tuple[SX, SX]:
        """The values and the sizes of the system's totals."""
        values, sizes = [], []
        for total in self._system.totals:
            if total.op == "rounds":
                value = sum(switch.count for switch in self._system.switches if switch.rule.name == total.name)
            elif total.op == "peak_time":
                value = self._times[total._replace(op="peak")].time
            else:
                value = (-1 if total.op == "lowest" else 1) * self._state[f"value {total}"]
            values.append(value)
            sizes.append(ca.fmax(ca.fabs(value), self._state.symbols.get(f"size {total}", 0)))
        return column(values), column(sizes)

    def _grown(self, total: Node, magnitude: SX) -> Changes:
        return {f"size {total}": ca.fmax(self._state[f"size {total}"], magnitude)}
