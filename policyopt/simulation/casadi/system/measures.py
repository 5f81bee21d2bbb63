"""Each measure as a state machine: the guards on which a round ends and begins, and what each does to the mode."""

import math
from collections.abc import Callable

import casadi as ca

from policyopt.problem.compiled import MeasureSpec
from policyopt.problem.expressions.tree import CROSSINGS, Node
from policyopt.simulation.casadi.system.symbol_vector import SX, Changes, all_of, any_of
from policyopt.simulation.casadi.system.symbols import NEVER, StateEvent, Symbols
from policyopt.simulation.casadi.system.translate import Translator, oriented

_RAMP_SHAPES: dict[str, Callable[[SX], SX]] = {
    "cubic": lambda u: u**2 * (3 - 2 * u),
    "cosine": lambda u: (1 - ca.cos(math.pi * u)) / 2,
    "linear": lambda u: u,
    "mean": lambda u: 0.5,
}


class Condition:
    """A `when`, `until` or `stop_when`, registered as one guard and an event for each of its comparisons.

    Args:
        enabled: Whether the condition is being looked at.
        locate: Whether to locate the moment at which it comes true. One that is read only at reviews needs no events.

    Attributes:
        holds: Whether it is enabled and true.
        arming: For each `rises` or `falls`, whether it is short of its level, and so can fire next. These changes
            are made only once an event iteration is over.
    """

    def __init__(self, node: Node, translate: Translator, symbols: Symbols, enabled: SX, *, locate: bool) -> None:
        self._translate, self._symbols, self._enabled = translate, symbols, enabled
        self._active = enabled if locate else 0
        self.arming: Changes = {}
        truth, margin, magnitude = self._clause(node)
        self.holds = all_of(enabled, truth)
        symbols.guards.append(StateEvent(margin, magnitude, self._active))

    def _clause(self, node: Node) -> tuple[SX, SX, SX]:
        """A clause's truth, margin and magnitude. "and" takes its parts' least margin, and "or" their greatest."""
        if node.op not in ("and", "or"):
            return self._comparison(node)
        (truth, margin, magnitude), *others = map(self._clause, node.args)
        for other_truth, other_margin, other_magnitude in others:
            truth = all_of(truth, other_truth) if node.op == "and" else any_of(truth, other_truth)
            decides = other_margin < margin if node.op == "and" else other_margin > margin
            margin = ca.if_else(decides, other_margin, margin)
            magnitude = ca.if_else(decides, other_magnitude, magnitude)
        return truth, margin, magnitude

    def _comparison(self, node: Node) -> tuple[SX, SX, SX]:
        """Register the event of a comparison or a crossing, and return its truth, margin and magnitude."""
        symbols = self._symbols
        op = {"rises": ">=", "falls": "<="}.get(node.op, node.op)
        larger, smaller = oriented(op, *map(self._translate, node.args))
        margin, magnitude = larger - smaller, ca.fabs(larger) + ca.fabs(smaller)
        if node.op in CROSSINGS:
            name = f"armed {len(symbols.mode.symbols)}"
            armed = symbols.mode.add(name, discrete=True)
            self.arming[name] = all_of(self._enabled, margin < 0)
            symbols.add_sign_change(1 - armed, margin, magnitude, self._active, strict=False)
            return all_of(armed, margin >= 0), ca.if_else(armed, margin, -NEVER), magnitude
        if (timed_truth := symbols.as_time_event(margin, self._active)) is not None:
            return timed_truth, margin, magnitude
        symbols.state_events.append(StateEvent(margin, magnitude, self._active))
        return margin >= 0, margin, magnitude


class Switch:
    """The state machine of one measure, as docs/timing.md lays it down.

    It is made in two steps, since a measure's conditions may depend on the levers that it moves: the constructor adds
    the mode variables that levers need, and `add_guards` the rest.

    Attributes:
        timing: The measure's numbers, such as `duration` and `lag`.
        on, count, began: Mode variables: whether a round is running, how many have begun, and when the last did.
        strength: How much of its effect a ramp has reached, from 0 to 1.
        amount: How many people a round isolates.
        ends, begins: Whether a round is due to end, or to begin.
        triggers: Whether `changes_at_trigger` is due: a round begins, or `when` is detected and a `lag` starts.
        deferred: The changes to make once an event iteration is over.
    """

    def __init__(self, measure: MeasureSpec, symbols: Symbols, constant: Translator) -> None:
        self.measure, self._symbols = measure, symbols
        self.timing = {key: constant(node) for key, node in measure.numbers.items()}
        self.on, self.count = self._add_variable("on"), self._add_variable("count")
        self.began = self._add_variable("began", time=True)
        self.strength = ca.SX(1)
        if "ramp" in self.timing:
            ramping = self._add_flag("ramping", all_of(self.on, 1 - self._has_lasted("ramp")))
            progress = (symbols.t - self.began) / ca.fmax(self.timing["ramp"], symbols.resolution)
            self.strength = ca.if_else(ramping, _RAMP_SHAPES[measure.ramp_shape](progress), 1)

    def add_guards(self, while_on: Translator, while_off: Translator) -> None:
        """Work out when rounds end and begin. The translators differ in which round `nth` means."""
        measure, timing, symbols = self.measure, self.timing, self._symbols
        self.amount = while_off(measure.amount) if measure.amount else ca.SX(0)
        self.deferred: Changes = {}
        self._disarming: Changes = {}
        self._at_detection: Changes = {}
        before_horizon = 1 - symbols.reached(symbols.horizon)
        repeats = measure.when is not None or "every" in timing
        rounds = timing.get("rounds", NEVER)
        rounds_left = self.count < (rounds if repeats else ca.fmin(rounds, 1))
        self._at_review = self._add_reviews() if "review" in timing else 1

        endings = [1 - before_horizon]
        if "duration" in timing:
            endings.append(self._has_lasted("duration"))
        if measure.until:
            endings.append(self._add_until(measure.until, while_on))
        if measure.when:
            due = self._add_when(measure.when, while_off, all_of(1 - self.on, rounds_left, before_horizon))
        else:
            next_start = timing["start"] + self.count * timing.get("every", 0)
            due = all_of(rounds_left, symbols.add_time_event(next_start, rounds_left))
            endings.append(due)
        self.ends = all_of(self.on, any_of(*endings))
        self.begins = all_of(1 - self.on, before_horizon, due)
        self.triggers = any_of(self.begins, self._detected if self._at_detection else 0)

    def changes_at_end(self) -> Changes:
        """The mode once the round has ended, if it `ends`."""
        changes = {self._key("on"): 0, **self._disarming}
        if "min_off" in self.timing:
            changes[self._key("ended")] = self._symbols.t
        return self._only_if(self.ends, changes)

    def changes_at_trigger(self) -> Changes:
        """The mode once a round has begun, if it `begins`, and once `when` has been detected, if it is."""
        changes = {self._key("on"): 1, self._key("count"): self.count + 1, self._key("began"): self._symbols.t}
        if "lag" in self.timing:
            changes[self._key("waiting")] = 0
        changes = self._only_if(self.begins, changes | self._disarming)
        for name, value in self._at_detection.items():
            changes[name] = ca.if_else(self._detected, value, changes.get(name, self._symbols.mode[name]))
        return changes

    def _add_reviews(self) -> SX:
        """Register the periodic reviews, and return whether one is being held now."""
        reviews = self._add_variable("reviews")
        at_review = self._symbols.add_time_event(self.timing["start"] + reviews * self.timing["review"], 1)
        self.deferred[self._key("reviews")] = reviews + at_review
        return at_review

    def _add_until(self, node: Node, translate: Translator) -> SX:
        """Register `until`, and return whether it ends the round now."""
        enabled = [self.on, self._at_review]
        if "min_on" in self.timing:
            enabled.append(self._has_lasted("min_on"))
        if "review" in self.timing:
            enabled.append(self._is_past(self.began))
        return self._add_condition("until", node, translate, all_of(*enabled))

    def _add_when(self, node: Node, translate: Translator, may_begin: SX) -> SX:
        """Register `when`, and return whether it begins a round now, which is one `lag` after it was detected."""
        timing, symbols = self.timing, self._symbols
        enabled = [may_begin, self._at_review, symbols.add_time_event(timing["start"], self.count == 0)]
        if "min_off" in timing:
            earliest = self._add_variable("ended", time=True) + timing["min_off"]
            enabled.append(any_of(self.count == 0, symbols.add_time_event(earliest, (1 - self.on) * (self.count > 0))))
        if "lag" in timing or "review" in timing:
            detected_at = self._add_variable("detected", time=True)
            self._at_detection[self._key("detected")] = symbols.t
        if "review" in timing:
            enabled.append(self._is_past(detected_at))
        if "lag" in timing:
            waiting = self._add_variable("waiting")
            self._at_detection[self._key("waiting")] = 1
            enabled.append(1 - waiting)
        self._detected = self._add_condition("when", node, translate, all_of(*enabled))
        if "lag" in timing:
            return all_of(waiting, symbols.add_time_event(detected_at + timing["lag"], waiting))
        return self._detected

    def _add_condition(self, key: str, node: Node, translate: Translator, enabled: SX) -> SX:
        flag = self._add_flag(f"{key} enabled", enabled)
        condition = Condition(node, translate, self._symbols, flag, locate="review" not in self.timing)
        self.deferred |= condition.arming
        self._disarming |= dict.fromkeys(condition.arming, 0)
        return condition.holds

    def _key(self, variable: str) -> str:
        return f"{variable} of {self.measure.name}"

    def _add_variable(self, variable: str, *, time: bool = False) -> SX:
        """A new mode variable. A time has a derivative, and starts at -1, before the run."""
        return self._symbols.mode.add(self._key(variable), -1.0 if time else 0.0, discrete=not time)

    def _add_flag(self, variable: str, truth: SX) -> SX:
        """A new mode variable that event iteration keeps equal to `truth`."""
        self._symbols.flag_values[self._key(variable)] = truth
        return self._add_variable(variable)

    def _has_lasted(self, key: str) -> SX:
        """Register the time event at which the running round has lasted `timing[key]`, and return whether it has."""
        return self._symbols.add_time_event(self.began + self.timing[key], self.on)

    def _is_past(self, time: SX) -> SX:
        return time < self._symbols.t - self._symbols.resolution

    def _only_if(self, truth: SX, changes: Changes) -> Changes:
        return {name: ca.if_else(truth, value, self._symbols.mode[name]) for name, value in changes.items()}
