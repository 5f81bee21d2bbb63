"""A whole run as one branch-free CasADi function, applied until it reports that it is over.

A tick either works through one stage of an instant (docs/timing.md) or tries one adaptive step. A step that
passes an event is thrown away and tried again shorter, by Newton's method, so that the event's time, and every
derivative through it, is exact.
"""

from enum import IntEnum

import casadi as ca

from policyopt.problem import limits
from policyopt.symbolic import events, runge_kutta
from policyopt.symbolic.events import End
from policyopt.symbolic.goal import goal
from policyopt.symbolic.history import SMOOTH, History
from policyopt.symbolic.signals import NEVER, Watch
from policyopt.symbolic.slots import SX, Changes, Slots, all_of, any_of, choose, column, least
from policyopt.symbolic.system import System
from policyopt.symbolic.tally import Tally

TABLE_WIDTH = 3
"""A piece of a table is its value, whether that is given, and the time at which it ends."""

_LONGEST_STREAK = 400
_EVENT_PRECISION = 8
"""Events are located to this many instants."""


class Status(IntEnum):
    RUNNING = 0
    ENDED = 1
    STOPPED = 2
    CHATTERS = 3
    DIVERGED = 4


class Tick:
    """`step` maps (state, settings, data) to (state, record); `begin` and `finish` open and close a run.

    Settings are the system's constants, the tolerance, and a floor for each state's error (negative: only
    in short steps). Data is the
    current piece of each table, then of the marks (extra times to stop at), then what each delay reads.
    """

    def __init__(self, system: System) -> None:
        self._system, self._symbols = system, system.symbols
        symbols = system.symbols
        self.state = state = self._new_state()
        self.tables = [*symbols.tables, "marks"]
        self._pieces = ca.SX.sym("pieces", TABLE_WIDTH, len(self.tables))
        for index, (name, table) in enumerate(symbols.tables.items()):
            self._pieces[:2, index] = ca.vertcat(*table)
            state.add(f"piece of {name}", discrete=True)
        state.add("piece of marks", discrete=True)
        self.history = History(system, state)
        self._tally = Tally(system, state)
        self._tolerance, self._floors = ca.SX.sym("tolerance"), ca.SX.sym("floors", system.x.numel())
        self.fields: dict[str, slice] = {}
        """Where each quantity stands in a record."""

        advance, record = self._advance()
        changes, stepping = self._settle(advance)
        record[0] = all_of(record[0], stepping)
        settings = column([symbols.constants.vector(), self._tolerance, self._floors])
        data = column([ca.vec(self._pieces), *(ca.vec(reader.steps) for reader in self.history.readers.values())])
        # Up to here, the delayed symbols have stood for their values at the start of the tick.
        outputs = ca.substitute([state.vector(changes), record], [symbols.delayed.vector()], [self.history.at()[0]])
        self.step = ca.Function("tick", [state.vector(), settings, data], outputs, {"cse": True})
        self.begin = ca.Function("begin", [settings], [column(state.initial.values()), self.history.before])
        totals, sizes = self._tally.results()
        summary = goal(system)(totals, sizes, symbols.constants.vector(), 0)
        self.finish = ca.Function("finish", [state.vector(), settings], [column([*summary, totals, sizes])])

    def _new_state(self) -> Slots:
        symbols, state = self._symbols, Slots()
        state.add("status", discrete=True)
        state.symbols["t"], state.initial["t"] = symbols.t, 0
        state.include(symbols.states)
        state.initial |= dict(zip(symbols.states.symbols, ca.vertsplit(self._system.initial), strict=True))
        state.include(symbols.mode)
        state.add("step", symbols.horizon / 1000, discrete=True)
        state.add("retry", NEVER)
        state.add("overdrawn", -1)
        for counter in ("switches", "streak", "smoothness"):
            state.add(counter, discrete=True)
        return state

    def _with_states(self, x: SX) -> Changes:
        return dict(zip(self._symbols.states.symbols, ca.vertsplit(x), strict=True))

    def _at(self, expressions: SX, t: SX, x: SX, delayed: SX) -> SX:
        symbols = self._symbols
        now = column([symbols.t, self._system.x, symbols.delayed.vector()])
        return ca.substitute(expressions, now, column([t, x, delayed]))

    def _settle(self, advance: Changes) -> tuple[Changes, SX]:
        """The first stage of the instant that changes anything, or else `advance`; and whether it was that."""
        system, symbols, state = self._system, self._symbols, self.state
        switches, streak = system.switches, state["streak"] + 1
        stirred = {"streak": streak, "smoothness": 0, "retry": NEVER}
        stale = [state[name] != value for name, value in symbols.upkeep.items()]
        flips = sum(change for name, change in zip(symbols.upkeep, stale, strict=True) if name.startswith("where"))
        upkeep = {**symbols.upkeep, **stirred, "switches": state["switches"] + flips}
        ending = self._with_states(system.released(system.x, [switch.ends for switch in switches]))
        beginning = self._isolate()
        for switch in switches:
            ending |= switch.ending()
            beginning |= switch.beginning()
        ending["switches"] = state["switches"] + sum(switch.ends for switch in switches)
        beginning["switches"] = state["switches"] + sum(switch.begins for switch in switches)
        endless = any_of(state["switches"] > limits.SWITCHES, streak > _LONGEST_STREAK)
        branches = [
            (any_of(state["status"] != 0, 1 - self.history.ready), {}),
            (endless, {"status": int(Status.CHATTERS)}),
            (symbols.reached(symbols.end), self._close(Status.ENDED)),
            (any_of(*stale), upkeep),
            *(
                (
                    move.due,
                    {
                        move.done: 1,
                        **stirred,
                        **self._with_states(system.moved(system.x, move.route, move.amount)),
                    },
                )
                for move in system.moves
            ),
            (system.stop.holds if system.stop else 0, self._close(Status.STOPPED)),
            (any_of(*(switch.ends for switch in switches)), ending | stirred),
            (any_of(*(switch.stirs for switch in switches)), beginning | stirred),
        ]
        return choose(state, *branches, (1, advance)), 1 - any_of(*(truth for truth, _ in branches))

    def _isolate(self) -> Changes:
        """An isolation of more than there are takes all, and `overdrawn` keeps the worst relative excess."""
        system, x, overdrawn = self._system, self._system.x, self.state["overdrawn"]
        population = ca.sum1(ca.fabs(x))
        for switch in system.switches:
            if route := switch.rule.route:
                held = x[system.compartments.index(str(route.source))]
                excess = ca.if_else(switch.amount < 0, -switch.amount, switch.amount - held) / population
                overdrawn = ca.if_else(switch.begins, ca.fmax(overdrawn, excess), overdrawn)
                amount = ca.if_else(switch.amount > held, held, switch.amount)
                x = system.moved(x, route, ca.if_else(switch.begins, amount, 0))
        return {**self._with_states(x), "overdrawn": overdrawn}

    def _close(self, status: Status) -> Changes:
        system, symbols, x = self._system, self._symbols, self._system.x
        if status == Status.ENDED:
            x = system.released(x, [switch.on for switch in system.switches])
        finals = self._at(column(system.finals.values()), symbols.t, x, symbols.delayed.vector())
        return {"status": int(status), **self._tally.close(finals, column(system.highs.values()))}

    def _advance(self) -> tuple[Changes, SX]:
        """One try at a step: the changes to the state, and the record, whose first entry says if it was kept."""
        system, symbols, state, history = self._system, self._symbols, self.state, self.history
        t, x, states = symbols.t, system.x, system.x.numel()
        precision = _EVENT_PRECISION * symbols.instant
        settled: Changes = dict(system.stop.arming) if system.stop else {}
        for switch in system.switches:
            settled |= switch.settled

        def once_settled(expressions: SX) -> SX:
            return ca.substitute(expressions, symbols.mode.vector(), symbols.mode.vector(settled))

        watches = [Watch(*ca.vertsplit(once_settled(column(watch)))) for watch in symbols.watches]
        watched = column([*(watch.margin for watch in watches), *system.highs.values()])
        rates = column([system.rates, *system.integrands.values(), *(delay.subject for delay in system.delays)])
        motion = ca.SX.sym("motion", states + len(system.delays))
        slopes = ca.jtimes(watched, column([t, x, symbols.delayed.vector()]), column([1, motion]))

        def ends(time: SX, at: SX, rate: SX, past: tuple[SX, SX]) -> list[End]:
            both = self._at(ca.horzcat(watched, ca.densify(slopes)), time, at, past[0])
            both = ca.substitute(both, motion, column([rate[:states], past[1]]))
            return [End(both[row, 0], both[row, 1]) for row in range(watched.numel())]

        first = ends(t, x, rates, history.at())
        stop = self._next_stop(once_settled)
        approaches = (events.approach(watch, end, precision) for watch, end in zip(watches, first, strict=False))
        wanted = least(state["step"], state["retry"], *approaches)
        lands = (
            stop - t <= ca.fmin(1.02 * state["step"], ca.if_else(wanted < state["step"], wanted, NEVER)) + precision / 4
        )
        h = ca.if_else(lands, stop - t, wanted)
        step = runge_kutta.step(lambda *point: self._at(rates, *point), rates, t, x, h, history)
        t_after, x_after, past = ca.if_else(lands, stop, t + h), x + h * step.mean[:states], history.at(h)
        last = ends(t_after, x_after, step.last, past)

        def after(expressions: list[SX]) -> SX:
            return self._at(column(expressions), t_after, x_after, past[0])

        retries = [
            events.retreat(watch, first[row], last[row], h, precision, self._tolerance)
            for row, watch in enumerate(watches)
        ]
        integrals = slice(states, states + len(system.integrands))
        finals = after(list(system.finals.values()))
        kept = {"t": t_after, **self._with_states(x_after), **settled, **self._tables_at(t_after)}
        kept |= history.advanced(t_after) | self._tally.add_integrals(h * step.mean[integrals, 0])
        kept |= self._tally.add_finals(finals)
        kept |= self._tally.add_changes(after([side for pair in system.levers.values() for side in pair]))
        highest = []
        for row, total in enumerate(system.highs, len(watches)):
            magnitude = ca.fmax(ca.fabs(first[row].value), state[f"size {total}"])
            top = events.summit(first[row], last[row], h, magnitude, self._tolerance)
            retries.append(ca.if_else(all_of(top.rough, h > 200 * precision), top.share * h, NEVER))
            high, changes = self._tally.add_high(total, first[row], last[row], top, h)
            highest.append(high)
            kept |= changes

        accepted, control = self._control(h, self._error(step, h, x_after), least(NEVER, *retries), precision)
        smoothness = ca.fmin(state["smoothness"], history.smoothness)
        cubics = ca.mtimes(step.dense[integrals.stop :, :], ca.diag(ca.DM([1, 2, 3, 4])))
        record = self._record(
            kept=accepted,
            past=column([t, t_after - t, smoothness, ca.vec(cubics.T)]),
            before=column([x, self._tally.integrals()]),
            dense=ca.vec(step.dense[: integrals.stop, :]),
            mode=symbols.mode.vector(settled),
            pieces=column(state[f"piece of {name}"] for name in self.tables),
            highest=column(highest),
            finals=finals,
        )
        return choose(state, (accepted, kept)) | control, record

    def _next_stop(self, once_settled: SX) -> SX:
        symbols = self._symbols
        clocks = (ca.if_else(all_of(on, 1 - symbols.reached(time)), time, NEVER) for time, on in symbols.clocks)
        return least(once_settled(column(clocks)), self._pieces[2, :].T, self.history.limit)

    def _tables_at(self, time: SX) -> Changes:
        symbols = self._symbols
        running = time < symbols.end - symbols.instant
        turned = [all_of(running, time >= end - symbols.instant) for end in ca.horzsplit(self._pieces[2, :])]
        changes = {
            f"piece of {n}": self.state[f"piece of {n}"] + turn for n, turn in zip(self.tables, turned, strict=True)
        }
        return changes | {"smoothness": ca.if_else(any_of(*turned[:-1]), 0, SMOOTH)}

    def _error(self, step: runge_kutta.Step, h: SX, x_after: SX) -> SX:
        """The step's error over what is allowed: relative, so that a tiny seed keeps its accuracy."""
        x, sizes = self._system.x, self._tally.integral_sizes()
        # What is only just rising from zero has no relative accuracy to keep, so short steps are judged leniently.
        short = h < 1e-5 * self._symbols.horizon
        floors = ca.fmax(self._floors, -self._floors * short)
        subjects = 10 * ca.fabs(step.last[x.numel() + sizes.numel() :, 0]) + ca.mmin(ca.fabs(self._floors))
        others = column([sizes, h * subjects]) + NEVER * short
        scale = h * ca.fabs(step.mean) + column([ca.fmax(ca.fabs(x), ca.fabs(x_after)) + floors, others])
        return ca.norm_2(step.error / (scale + 1e-290)) / self._tolerance

    def _control(self, h: SX, error: SX, retry: SX, precision: SX) -> tuple[SX, Changes]:
        """Whether to keep a step, and how long the next should be."""
        state = self.state
        finite, shortest = error < NEVER, h <= 2 * precision
        accurate = any_of(error <= 1, all_of(shortest, finite))
        accepted = all_of(accurate, retry >= NEVER)
        growth = ca.if_else(finite, ca.fmax(-1.6, ca.fmin(1.6, -0.2 * ca.log(error + 1e-30) - 0.1)), -1.6)
        # Rounding the length takes it out of every derivative, where it would only add noise.
        proposed = ca.exp(ca.floor(16 * (ca.log(h) + growth)) / 16)
        proposed = ca.if_else(growth > 0, ca.fmax(proposed, state["step"]), proposed)
        streak = ca.if_else(shortest, state["streak"] + 1, ca.if_else(accepted, 0, state["streak"]))
        return accepted, {
            "step": ca.fmin(ca.fmax(proposed, precision), self._symbols.end / 32),
            "retry": ca.if_else(accurate, retry, NEVER),
            "streak": streak,
            "status": int(Status.DIVERGED) * (streak > _LONGEST_STREAK / 2),
        }

    def _record(self, **fields: SX) -> SX:
        start = 0
        for name, entries in fields.items():
            self.fields[name] = slice(start, start := start + entries.numel())
        return column(fields.values())
