"""The stages of one instant, in the order that docs/timing.md lays down."""

import casadi as ca

from policyopt.problem import limits
from policyopt.problem.compiled.dynamics import Route
from policyopt.simulation.base import Status
from policyopt.simulation.casadi.integrator.step_state import StepState
from policyopt.simulation.casadi.system.hybrid_system import Move
from policyopt.simulation.casadi.system.symbol_vector import SX, Changes, all_of, any_of, column
from policyopt.simulation.casadi.system.symbols import NEVER

_LONGEST_STREAK = 400
"""Stages in a row with no real step between them."""


def stages(frame: StepState) -> list[tuple[SX, Changes]]:
    """When each stage is due, and what it changes. A tick takes the first that is due."""
    system, symbols, state = frame.system, frame.symbols, frame.state
    switches, over = system.switches, symbols.reached(symbols.end)
    stirred = {"streak": state["streak"] + 1, "stalls": 0, "smoothness": 0, "retry": NEVER}
    stale = {name: state[name] != value for name, value in symbols.upkeep.items()}
    flips = [change for name, change in stale.items() if name.startswith("where")]
    upkeep = {**symbols.upkeep, **stirred, "flips": state["flips"] + sum(flips)}
    endless = any_of(
        state["streak"] > _LONGEST_STREAK,
        state["flips"] > 2 * limits.SWITCHES * len(flips) if flips else 0,
        *(switch.count > limits.SWITCHES / 2 for switch in switches),
    )
    return [
        (any_of(state["status"] != 0, 1 - frame.history.ready), {}),
        (endless, {"status": int(Status.CHATTERS)}),
        (all_of(any_of(*stale.values()), 1 - over), upkeep),
        *((move.due, stirred | _transfer(frame, move)) for move in system.moves),
        (any_of(over, system.stop.holds if system.stop else 0), _close(frame, over)),
        (any_of(*(switch.ends for switch in switches)), stirred | _end(frame)),
        (any_of(*(switch.stirs for switch in switches)), stirred | _begin(frame)),
    ]


class _People:
    """The compartments as people are moved between them."""

    def __init__(self, frame: StepState) -> None:
        self._frame, self.x, self._moves = frame, frame.system.x, list[tuple[Route, SX]]()

    def held(self, compartment: str | None) -> SX:
        return self.x[self._frame.system.compartments.index(str(compartment))]

    def move(self, route: Route, amount: SX) -> None:
        self.x = self._frame.system.moved(self.x, route, amount)
        self._moves.append((route, amount))

    def release(self, ending: list[SX]) -> None:
        for switch, ends in zip(self._frame.system.switches, ending, strict=True):
            if route := switch.rule.route:
                self.move(route, -ca.if_else(ends, self.held(route.target), 0))

    def changes(self) -> Changes:
        return self._frame.with_states(self.x) | self._frame.windows.moved(self._moves)


def _status_unless(valid: SX) -> Changes:
    return {"status": int(Status.DIVERGED) * (1 - valid)}


def _transfer(frame: StepState, move: Move) -> Changes:
    people = _People(frame)
    people.move(move.route, move.amount)
    return {move.done: 1, **people.changes(), **_status_unless(all_of(move.amount >= 0, move.amount < NEVER))}


def _end(frame: StepState) -> Changes:
    people, switches = _People(frame), frame.system.switches
    people.release([switch.ends for switch in switches])
    return people.changes() | {name: value for switch in switches for name, value in switch.ending().items()}


def _begin(frame: StepState) -> Changes:
    """An isolation of more than there are takes all, and `overdrawn` keeps the worst relative excess."""
    people, switches, overdrawn = _People(frame), frame.system.switches, frame.state["overdrawn"]
    population = ca.sum1(ca.fabs(people.x))
    changes: Changes = {}
    for switch in switches:
        changes |= switch.beginning()
        if route := switch.rule.route:
            held = people.held(route.source)
            excess = ca.if_else(switch.amount < 0, -switch.amount, switch.amount - held) / population
            changes["overdrawn"] = overdrawn = ca.if_else(switch.begins, ca.fmax(overdrawn, excess), overdrawn)
            people.move(route, ca.if_else(switch.begins, ca.if_else(switch.amount > held, held, switch.amount), 0))
    # A measure with a set number of rounds may spend them all at one instant.
    counted = any_of(*(switch.begins for switch in switches if "rounds" in switch.timing))
    amounts = (ca.if_else(switch.begins, switch.amount, 0) for switch in switches if switch.rule.route)
    changes |= _status_unless(sum(amounts, ca.SX(0)) < NEVER)
    return changes | people.changes() | {"streak": (1 - counted) * (frame.state["streak"] + 1)}


def _close(frame: StepState, over: SX) -> Changes:
    system, symbols, people = frame.system, frame.symbols, _People(frame)
    people.release([all_of(switch.on, symbols.reached(symbols.horizon)) for switch in system.switches])
    finals = frame.at(frame.tally.finals_as_last(), symbols.t, people.x, symbols.delayed.vector())
    status = int(Status.STOPPED) + (Status.ENDED - Status.STOPPED) * over if system.stop else int(Status.ENDED)
    status = ca.if_else(ca.norm_1(finals) < NEVER, status, int(Status.DIVERGED))
    return {"status": status, **frame.tally.close(finals, column(system.extrema.values()))}
