"""Event iteration: the discrete transitions at one instant, in the order that docs/timing.md lays down.

Each hybrid step makes the first transition that is due, so the list is worked through from the top again after every
change, until none is due. The Modelica Language Specification settles simultaneous events by a like iteration.
"""

import casadi as ca

from policyopt.problem import limits
from policyopt.simulation.base import Status
from policyopt.simulation.casadi.integrator.step_inputs import StepInputs
from policyopt.simulation.casadi.system.hybrid_system import Transfer
from policyopt.simulation.casadi.system.symbol_vector import SX, Changes, all_of, any_of, column
from policyopt.simulation.casadi.system.symbols import NEVER

_MOST_TRANSITIONS = 400
"""More transitions than this with no real step between them are chattering (Zeno behaviour)."""


def transitions(inputs: StepInputs) -> list[tuple[SX, Changes]]:
    """When each transition is due and what it changes, in order of precedence."""
    system, symbols, state = inputs.system, inputs.system.symbols, inputs.state
    at_end = symbols.reached(symbols.end)
    restart = {"transitions": state["transitions"] + 1, "stalls": 0, "smoothness": 0, "retry size": NEVER}
    stale = {name: state[name] != value for name, value in symbols.flag_values.items()}
    branch_changes = state["branch changes"] + sum(stale[name] for name in symbols.branch_flags)
    update_flags = {**symbols.flag_values, "branch changes": branch_changes}
    chatters = any_of(
        state["transitions"] > _MOST_TRANSITIONS,
        state["branch changes"] > 2 * limits.SWITCHES * len(symbols.branch_flags) if symbols.branch_flags else 0,
        *(switch.count > limits.SWITCHES / 2 for switch in system.switches),  # A round is two switches.
    )
    return [
        # Idle for the rest of the batch if the run is over, or if the delays wait for the driver.
        (any_of(state["status"] != int(Status.RUNNING), 1 - inputs.history.ready), {}),
        (chatters, {"status": int(Status.CHATTERS)}),
        (all_of(any_of(*stale.values()), 1 - at_end), restart | update_flags),
        *((transfer.due, restart | _make_transfer(inputs, transfer)) for transfer in system.transfers),
        (any_of(at_end, system.stop.holds if system.stop else 0), _end_run(inputs, at_end)),
        (any_of(*(switch.ends for switch in system.switches)), restart | _end_rounds(inputs)),
        (any_of(*(switch.triggers for switch in system.switches)), restart | _begin_rounds(inputs)),
    ]


def _jump_to(inputs: StepInputs, x: SX) -> Changes:
    """The changes that set the states and the fixed sojourns' remainders, which are the two columns of `x`."""
    return inputs.with_states(x[:, 0]) | inputs.sojourns.with_remainders(x[:, 1])


def _diverge_unless(valid: SX) -> Changes:
    return {"status": int(Status.DIVERGED) * (1 - valid)}


def _make_transfer(inputs: StepInputs, transfer: Transfer) -> Changes:
    x = inputs.system.after_transfer(inputs.sojourns.states_and_remainders, transfer.route, transfer.amount)
    valid = all_of(transfer.amount >= 0, transfer.amount < NEVER)
    return {transfer.done: 1} | _jump_to(inputs, x) | _diverge_unless(valid)


def _end_rounds(inputs: StepInputs) -> Changes:
    """End all the rounds that are due to end, and release their isolated."""
    switches = inputs.system.switches
    x = inputs.system.after_release(inputs.sojourns.states_and_remainders, [switch.ends for switch in switches])
    return _jump_to(inputs, x) | {name: value for switch in switches for name, value in switch.changes_at_end().items()}


def _begin_rounds(inputs: StepInputs) -> Changes:
    """Begin all the rounds that are due, and make their isolations.

    An isolation of more people than there are takes all, and "overdrawn" keeps the worst relative excess.
    """
    system, overdrawn = inputs.system, inputs.state["overdrawn"]
    x = inputs.sojourns.states_and_remainders
    population = ca.sum1(ca.fabs(system.x))
    changes: Changes = {}
    for switch in system.switches:
        changes |= switch.changes_at_trigger()
        if route := switch.measure.route:
            available = x[system.compartments.index(str(route.source)), 0]
            excess = ca.if_else(switch.amount < 0, -switch.amount, switch.amount - available) / population
            overdrawn = ca.if_else(switch.begins, ca.fmax(overdrawn, excess), overdrawn)
            isolated = ca.if_else(switch.amount > available, available, switch.amount)
            x = system.after_transfer(x, route, ca.if_else(switch.begins, isolated, 0))
    # A measure with a set number of rounds may spend them all at one instant, which is not chattering.
    limited = any_of(*(switch.begins for switch in system.switches if "rounds" in switch.timing))
    changes |= {"overdrawn": overdrawn, "transitions": (1 - limited) * (inputs.state["transitions"] + 1)}
    amounts = (ca.if_else(switch.begins, switch.amount, 0) for switch in system.switches if switch.measure.route)
    return changes | _jump_to(inputs, x) | _diverge_unless(sum(amounts, ca.SX(0)) < NEVER)


def _end_run(inputs: StepInputs, at_end: SX) -> Changes:
    """Set the final status and close the totals. From the horizon on, `final` sees the isolated released."""
    system, symbols = inputs.system, inputs.system.symbols
    x = system.after_release(
        system.x, [all_of(switch.on, symbols.reached(symbols.horizon)) for switch in system.switches]
    )
    finals = inputs.at(inputs.accumulators.finals_with_last_levers(), symbols.t, x, symbols.delayed.vector())
    status = int(Status.ENDED)
    if system.stop:  # ENDED if at the end, and otherwise STOPPED.
        status = int(Status.STOPPED) + (Status.ENDED - Status.STOPPED) * at_end
    status = ca.if_else(ca.norm_1(finals) < NEVER, status, int(Status.DIVERGED))
    return {"status": status, **inputs.accumulators.close(finals, column(system.extrema.values()))}
