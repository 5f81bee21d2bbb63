"""The accumulators: the entries of the integrator's state in which the totals build up from step to step.

`system/totals.py` says which accumulator each total uses.
"""

import casadi as ca

from policyopt.problem.expressions.tree import named
from policyopt.simulation.casadi.integrator.event_location import Endpoint, Maximum, interior_maximum
from policyopt.simulation.casadi.integrator.peak_time import PeakTime
from policyopt.simulation.casadi.system.hybrid_system import HybridSystem
from policyopt.simulation.casadi.system.symbol_vector import SX, Changes, SymbolVector, all_of, any_of, column
from policyopt.simulation.casadi.system.symbols import NEVER
from policyopt.simulation.casadi.system.totals import IMPLEMENTATIONS, difference


class Accumulators:
    """Adds the accumulators to the state, and gives the changes that a step makes to them.

    Each has the entry "value TOTAL", and "size TOTAL" for the magnitude of what went into it.

    Attributes:
        peak_times: For each maximum whose time is a total, the tracker of that time.
        last_levers: The changes by which a step remembers what `finals_with_last_levers` needs.
        second_pass_rows: Pairs of rows of the state. A second pass starts the first of each at the value with which
            the first pass ended the second. If there are none, one pass is enough.
    """

    def __init__(self, system: HybridSystem, state: SymbolVector) -> None:
        self._system, self._state = system, state
        for total in (*system.integrands, *system.extrema, *system.finals, *system.levers):
            state.add(f"value {total}", -NEVER if total in system.extrema else 0, discrete=total in system.levers)
            state.add(f"size {total}", discrete=True)
        self.integrals = column(state[f"value {total}"] for total in system.integrands)
        self.integral_sizes = column(state[f"size {total}"] for total in system.integrands)
        timed = [IMPLEMENTATIONS[total.op].key(total) for total in system.totals if IMPLEMENTATIONS[total.op].time_of]
        self.peak_times = {
            total: PeakTime(str(total), subject, system.symbols, state)
            for total, subject in system.extrema.items()
            if total in timed
        }
        self.second_pass_rows = [(state.index(f"height {n}"), state.index(f"value {n}")) for n in self.peak_times]
        self.last_levers = self._add_last_levers() if system.stop and system.finals else {}
        for total in system.levers:
            state.add(f"last {total}", system.resolver.initial(named(total.name)), discrete=True)
            state.add(f"off base {total}", discrete=True)

    def _add_last_levers(self) -> Changes:
        """Add to the state a copy of each mode variable and table entry that a `final` reads.

        They may change at the instant at which `stop_when` ends the run, but `final` takes levers as they last were.
        """
        symbols = self._system.symbols
        finals = column(self._system.finals.values())
        held = {name: symbol for name, symbol in symbols.mode.symbols.items() if name not in symbols.state_dependent}
        held |= {symbol.name(): symbol for table in symbols.tables.values() for symbol in table}
        read = {name: symbol for name, symbol in held.items() if ca.depends_on(finals, symbol)}
        for name in read:
            self._state.add(f"last {name}", discrete=name in symbols.mode.discrete)
        return {f"last {name}": symbol for name, symbol in read.items()}

    def finals_with_last_levers(self) -> SX:
        """The subjects of the `final` totals, with levers as they were in the last step, if there has been one."""
        now, last = column(self.last_levers.values()), column(self._state[name] for name in self.last_levers)
        finals = column(self._system.finals.values())
        return ca.substitute(finals, now, ca.if_else(self._system.symbols.t > 0, last, now))

    def longest_steps(self, firsts: list[Endpoint]) -> list[SX]:
        """The limits that the peak times put on a step, given each extremum's subject at its start."""
        pairs = zip(self._system.extrema, firsts, strict=True)
        return [self.peak_times[total].longest_step(first) for total, first in pairs if total in self.peak_times]

    def advance_integrals(self, increments: SX) -> Changes:
        """Add each integrand's integral over a step."""
        changes = {}
        for row, total in enumerate(self._system.integrands):
            changes[f"value {total}"] = self.integrals[row] + increments[row]
            changes[f"size {total}"] = self.integral_sizes[row] + ca.fabs(increments[row])
        return changes

    def advance_maxima(
        self, firsts: list[Endpoint], lasts: list[Endpoint], h: SX, tolerance: SX
    ) -> tuple[SX, Changes, list[Maximum]]:
        """Each subject's highest value within a step, the changes that follow, and its interpolant's maximum."""
        highest, changes, tops = [], {}, []
        for total, first, last in zip(self._system.extrema, firsts, lasts, strict=True):
            so_far, size = self._state[f"value {total}"], self._state[f"size {total}"]
            top = interior_maximum(first, last, h, ca.fmax(ca.fabs(first.value), size), tolerance)
            in_step = ca.if_else(top.interior, top.value, ca.fmax(first.value, last.value))
            changes[f"value {total}"] = ca.if_else(in_step > so_far, in_step, so_far)
            changes[f"size {total}"] = ca.fmax(size, ca.fmax(ca.fabs(first.value), ca.fabs(last.value)))
            if total in self.peak_times:
                changes |= self.peak_times[total].advance(first, last, top, h, in_step > so_far)
            highest.append(in_step)
            tops.append(top)
        return column(highest), changes, tops

    def count_jumps(self, levers_after: SX) -> Changes:
        """Count each lever's jump since the last step's end, unless it is at its base value both before and after.

        `levers_after` holds each lever and then its base value, at this step's end.
        """
        state = self._state
        changes = {}
        for (total, before), after in zip(self._system.levers.items(), ca.vertsplit(levers_after, 2), strict=False):
            jumped = ca.gt(*difference(column([before[0], state[f"last {total}"]])))
            counts = all_of(jumped, any_of(state[f"off base {total}"], ca.gt(*difference(before))))
            changes[f"value {total}"] = changes[f"size {total}"] = state[f"value {total}"] + counts
            changes[f"last {total}"] = after[0]
            changes[f"off base {total}"] = ca.gt(*difference(after))
        return changes

    def advance_finals(self, values: SX) -> Changes:
        """Keep the latest value of each `final`."""
        changes = {}
        for row, total in enumerate(self._system.finals):
            changes[f"value {total}"] = values[row]
            changes[f"size {total}"] = ca.fmax(self._state[f"size {total}"], ca.fabs(values[row]))
        return changes

    def close(self, finals: SX, extrema: SX) -> Changes:
        """The changes at the run's end. If that comes before any step, each extremum is its subject's value now."""
        changes = self.advance_finals(finals)
        for row, total in enumerate(self._system.extrema):
            so_far = self._state[f"value {total}"]
            changes[f"value {total}"] = ca.if_else(so_far <= -NEVER, extrema[row], so_far)
        return changes

    def totals(self) -> tuple[SX, SX]:
        """The values and the sizes of the system's totals, once the run is over."""
        values, sizes = [], []
        for total in self._system.totals:
            method = IMPLEMENTATIONS[total.op]
            if method.time_of:
                value = self.peak_times[method.key(total)].time
            elif method.accumulator == "counter":
                value = method.sign * self._system.counters[total]
            else:
                value = method.sign * self._state[f"value {total}"]
            values.append(value)
            sizes.append(ca.fmax(ca.fabs(value), self._state.symbols.get(f"size {total}", 0)))
        return column(values), column(sizes)
