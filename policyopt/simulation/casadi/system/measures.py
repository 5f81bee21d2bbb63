"""One measure as a state machine: when it ends, when it begins, and what each does to the mode."""

import math
from collections.abc import Callable

import casadi as ca

from policyopt.problem.compiled.measure import MeasureSpec
from policyopt.problem.expressions.tree import CROSSINGS, Node
from policyopt.simulation.casadi.system.symbol_vector import SX, Changes, all_of, any_of
from policyopt.simulation.casadi.system.symbols import NEVER, StateEvent, Symbols, TimeEvent
from policyopt.simulation.casadi.system.translate import oriented

Translate = Callable[[Node], SX]

_SHAPES: dict[str, Callable[[SX], SX]] = {
    "cubic": lambda u: u**2 * (3 - 2 * u),
    "cosine": lambda u: (1 - ca.cos(math.pi * u)) / 2,
    "linear": lambda u: u,
    "mean": lambda u: 0.5,
}


class Condition:
    """A `when`, `until` or `stop_when`, looked at while `watched` holds."""

    def __init__(self, node: Node, translate: Translate, symbols: Symbols, watched: SX, *, locate: bool) -> None:
        self._translate, self._symbols, self._watched = translate, symbols, watched
        self._locating = watched if locate else 0
        self.arming: Changes = {}
        """Which crossings can happen next, to be recorded once an instant is settled."""
        truth, margin, magnitude = self._part(node)
        self.holds = all_of(watched, truth)
        symbols.guards.append(StateEvent(margin, magnitude, self._locating, 0))

    def _part(self, node: Node) -> tuple[SX, SX, SX]:
        if node.op not in ("and", "or"):
            return self._comparison(node)
        (truth, margin, magnitude), *others = map(self._part, node.args)
        for other_truth, other_margin, other_magnitude in others:
            truth = (all_of if node.op == "and" else any_of)(truth, other_truth)
            decides = other_margin < margin if node.op == "and" else other_margin > margin
            margin = ca.if_else(decides, other_margin, margin)
            magnitude = ca.if_else(decides, other_magnitude, magnitude)
        return truth, margin, magnitude

    def _comparison(self, node: Node) -> tuple[SX, SX, SX]:
        symbols = self._symbols
        op = {"rises": ">=", "falls": "<="}.get(node.op, node.op)
        larger, smaller = oriented(op, *map(self._translate, node.args))
        margin, magnitude = larger - smaller, ca.fabs(larger) + ca.fabs(smaller)
        if node.op in CROSSINGS:
            name = f"armed {len(symbols.mode.symbols)}"
            armed = symbols.mode.add(name, discrete=True)
            self.arming[name] = all_of(self._watched, margin < 0)
            symbols.watch_flip(1 - armed, margin, magnitude, self._locating, strict=False)
            return all_of(armed, margin >= 0), ca.if_else(armed, margin, -NEVER), magnitude
        if (timed := symbols.by_clock(margin, self._locating)) is not None:
            return timed, margin, magnitude
        symbols.state_events.append(StateEvent(margin, magnitude, self._locating, 0))
        return margin >= 0, margin, magnitude


class Switch:
    """Made in two steps, since a measure's conditions may depend on the levers that it moves."""

    def __init__(self, rule: MeasureSpec, symbols: Symbols, constant: Translate) -> None:
        self.rule, self._symbols = rule, symbols
        self.timing = {key: constant(node) for key, node in rule.numbers.items()}
        self.on, self.count = self._slot("on"), self._slot("count")
        self.began = self._slot("began", time=True)
        self.strength = ca.SX(1)
        if "ramp" in self.timing:
            ramping = self._slot("ramping")
            over = self._clock(self.began + self.timing["ramp"], self.on)
            symbols.upkeep[self._key("ramping")] = all_of(self.on, 1 - over)
            share = (symbols.t - self.began) / ca.fmax(self.timing["ramp"], symbols.instant)
            self.strength = ca.if_else(ramping, _SHAPES[rule.ramp_shape](share), 1)

    def connect(self, while_on: Translate, while_off: Translate) -> None:
        rule, timing, symbols = self.rule, self.timing, self._symbols
        self.amount = while_off(rule.amount) if rule.amount else ca.SX(0)
        self.settled: Changes = {}
        """What to record once an instant is over."""
        self._disarm: Changes = {}
        in_time = 1 - symbols.reached(symbols.horizon)
        repeats = rule.when is not None or "every" in timing
        rounds = timing.get("rounds", NEVER)
        rounds_left = self.count < (rounds if repeats else ca.fmin(rounds, 1))
        self._at_review = self._review()

        endings = [1 - in_time]
        if "duration" in timing:
            endings.append(self._clock(self.began + timing["duration"], self.on))
        if rule.until:
            endings.append(self._until(rule.until, while_on))
        self._sighting: Changes = {}
        if rule.when:
            due = self._when(rule.when, while_off, all_of(1 - self.on, rounds_left, in_time))
        else:
            turn = timing["start"] + self.count * timing.get("every", 0)
            due = all_of(rounds_left, self._clock(turn, rounds_left))
            endings.append(due)
        self.ends = all_of(self.on, any_of(*endings))
        self.begins = all_of(1 - self.on, in_time, due)
        self.stirs = any_of(self.begins, self._sighted if self._sighting else 0)

    def ending(self) -> Changes:
        changes = {self._key("on"): 0, **self._disarm}
        if "min_off" in self.timing:
            changes[self._key("ended")] = self._symbols.t
        return self._only_if(self.ends, changes)

    def beginning(self) -> Changes:
        changes = {"on": 1, "count": self.count + 1, "began": self._symbols.t}
        if "lag" in self.timing:
            changes["waiting"] = 0
        begun = self._only_if(self.begins, {self._key(key): value for key, value in changes.items()} | self._disarm)
        for name, value in self._sighting.items():
            begun[name] = ca.if_else(self._sighted, value, begun.get(name, self._symbols.mode[name]))
        return begun

    def _review(self) -> SX:
        if "review" not in self.timing:
            return 1
        held = self._slot("reviews")
        now = self._clock(self.timing["start"] + held * self.timing["review"], 1)
        self.settled[self._key("reviews")] = held + now
        return now

    def _until(self, node: Node, translate: Translate) -> SX:
        ready = [self.on, self._at_review]
        if "min_on" in self.timing:
            ready.append(self._clock(self.began + self.timing["min_on"], self.on))
        if "review" in self.timing:
            ready.append(self._before_now(self.began))
        return self._condition("until", node, translate, all_of(*ready))

    def _when(self, node: Node, translate: Translate, may_begin: SX) -> SX:
        timing, off = self.timing, 1 - self.on
        ready = [may_begin, self._at_review, self._clock(timing["start"], self.count == 0)]
        if "min_off" in timing:
            rested = self._clock(self._slot("ended", time=True) + timing["min_off"], off * (self.count > 0))
            ready.append(any_of(self.count == 0, rested))
        if "lag" in timing or "review" in timing:
            seen = self._slot("seen", time=True)
            self._sighting[self._key("seen")] = self._symbols.t
        if "review" in timing:
            ready.append(self._before_now(seen))
        if "lag" in timing:
            waiting = self._slot("waiting")
            self._sighting[self._key("waiting")] = 1
            ready.append(1 - waiting)
        self._sighted = self._condition("when", node, translate, all_of(*ready))
        return all_of(waiting, self._clock(seen + timing["lag"], waiting)) if "lag" in timing else self._sighted

    def _condition(self, which: str, node: Node, translate: Translate, ready: SX) -> SX:
        watched = self._slot(f"watching {which}")
        self._symbols.upkeep[self._key(f"watching {which}")] = ready
        condition = Condition(node, translate, self._symbols, watched, locate="review" not in self.timing)
        self.settled |= condition.arming
        self._disarm |= dict.fromkeys(condition.arming, 0)
        return condition.holds

    def _key(self, slot: str) -> str:
        return f"{slot} of {self.rule.name}"

    def _slot(self, slot: str, *, time: bool = False) -> SX:
        return self._symbols.mode.add(self._key(slot), -1.0 if time else 0.0, discrete=not time)

    def _clock(self, time: SX, pending: SX) -> SX:
        self._symbols.time_events.append(TimeEvent(time, pending))
        return self._symbols.reached(time)

    def _before_now(self, time: SX) -> SX:
        return time < self._symbols.t - self._symbols.instant

    def _only_if(self, truth: SX, changes: Changes) -> Changes:
        return {name: ca.if_else(truth, value, self._symbols.mode[name]) for name, value in changes.items()}
