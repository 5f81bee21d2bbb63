"""The hybrid step: one branch-free CasADi function that is applied again and again until a run is over.

It makes one discrete transition (event_iteration.py) if any is due, and otherwise attempts one adaptive step
(adaptive_step.py). Both are always computed, and the result of one is selected.
"""

from collections.abc import Iterable

import casadi as ca

from policyopt.simulation.casadi.integrator import event_iteration
from policyopt.simulation.casadi.integrator.adaptive_step import AdaptiveStep
from policyopt.simulation.casadi.integrator.step_inputs import StepInputs
from policyopt.simulation.casadi.system.hybrid_system import HybridSystem
from policyopt.simulation.casadi.system.objective import objective_function
from policyopt.simulation.casadi.system.symbol_vector import all_of, any_of, choose, column, slices


class HybridStep:
    """The three CasADi functions that make up a run. `StepInputs` describes their arguments.

    Attributes:
        begin: (settings) -> (state, the delays' history before time 0, the fixed sojourns' coefficients).
        step: (state, settings, data) -> (state, record). A record counts only if its first entry, "accepted", is 1.
        finish: (state, settings) -> the outputs of `objective_function`, the totals and their sizes, in one column.
        fields: Where each quantity stands in a record.
        discrete_rows: The rows of the state that have no derivatives.
    """

    def __init__(self, system: HybridSystem) -> None:
        self.inputs = inputs = StepInputs(system)
        self.state, self.tables, self.history = inputs.state, inputs.tables, inputs.history
        self.discrete_rows = [row for row, name in enumerate(self.state.symbols) if name in self.state.discrete]
        attempt = AdaptiveStep(inputs)
        transitions = event_iteration.transitions(inputs)
        if_accepted = attempt.control_changes | attempt.accepted_changes
        changes = choose(self.state, *transitions, (attempt.accepted, if_accepted), (1, attempt.control_changes))
        record = {"accepted": all_of(attempt.accepted, 1 - any_of(*(due for due, _ in transitions))), **attempt.record}
        self.fields = dict(zip(record, slices(entries.numel() for entries in record.values()), strict=True))

        # Up to here, the delayed symbols have stood for their values at the start of the step.
        outputs = [self.state.vector(changes), column(record.values())]
        outputs = ca.substitute(outputs, [system.symbols.delayed.vector()], [self.history.at()[0]])
        state = self.state.vector()
        self.step = ca.Function("hybrid_step", [state, inputs.settings, inputs.data], outputs, {"cse": True})
        initial = [column(self.state.initial.values()), self.history.initial_step, inputs.sojourns.coefficients]
        self.begin = ca.Function("begin", [inputs.settings], initial)
        totals, sizes = inputs.accumulators.totals()
        summary = objective_function(system)(totals, sizes, system.symbols.constants.vector())
        self.finish = ca.Function("finish", [state, inputs.settings], [column([*summary, totals, sizes])])

    def untraced_step(self) -> ca.Function:
        """`step`, with no more of a record than the delays need."""
        return self.step_recording(range(self.fields["past" if self.history.readers else "accepted"].stop))

    def step_recording(self, columns: Iterable[int]) -> ca.Function:
        """`step`, with only these columns of its record."""
        arguments = self.step.sx_in()
        state, record = self.step.call(arguments)
        return ca.Function(self.step.name(), arguments, [state, record[list(columns)]])
