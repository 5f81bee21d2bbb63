"""A whole run as one branch-free CasADi function, applied until it reports that it is over.

A tick either works through one stage of an instant (event_iteration.py) or tries one adaptive step (stride.py).
"""

import casadi as ca

from policyopt.simulation.base import Status
from policyopt.simulation.casadi.integrator import event_iteration
from policyopt.simulation.casadi.integrator.adaptive_step import AdaptiveStep
from policyopt.simulation.casadi.integrator.step_state import TABLE_WIDTH, StepState
from policyopt.simulation.casadi.system.hybrid_system import System
from policyopt.simulation.casadi.system.objective import objective_function
from policyopt.simulation.casadi.system.symbol_vector import all_of, any_of, choose, column

__all__ = ["TABLE_WIDTH", "HybridStep", "Status"]


class HybridStep:
    """`step` maps (state, settings, data) to (state, record); `begin` and `finish` open and close a run."""

    def __init__(self, system: System) -> None:
        frame, symbols = StepState(system), system.symbols
        self.state, self.tables, self.history, self.windows = frame.state, frame.tables, frame.history, frame.windows
        self.foreseen = frame.tally.foreseen()
        state, stride, stages = frame.state, AdaptiveStep(frame), event_iteration.stages(frame)
        changes = choose(state, *stages, (stride.accepted, stride.control | stride.kept), (1, stride.control))
        record = {"kept": all_of(stride.accepted, 1 - any_of(*(truth for truth, _ in stages))), **stride.record}
        self.fields: dict[str, slice] = {}
        """Where each quantity stands in a record."""
        start = 0
        for name, entries in record.items():
            self.fields[name] = slice(start, start := start + entries.numel())
        # Up to here, the delayed symbols have stood for their values at the start of the tick.
        outputs = [state.vector(changes), column(record.values())]
        outputs = ca.substitute(outputs, [symbols.delayed.vector()], [self.history.at()[0]])
        self.step = ca.Function("tick", [state.vector(), frame.settings, frame.data], outputs, {"cse": True})
        opening = [column(state.initial.values()), self.history.before, self.windows.numbers]
        self.begin = ca.Function("begin", [frame.settings], opening)
        totals, sizes = frame.tally.results()
        summary = objective_function(system)(totals, sizes, symbols.constants.vector())
        self.finish = ca.Function("finish", [state.vector(), frame.settings], [column([*summary, totals, sizes])])

    def untraced_step(self) -> ca.Function:
        """`step`, with no more of a record than the delays need."""
        inputs = self.step.sx_in()
        state, record = self.step.call(inputs)
        return ca.Function(
            "tick", inputs, [state, record[: self.fields["past" if self.history.readers else "kept"].stop]]
        )
