"""A run's sequence of phases as a nonlinear program: multi-phase Radau collocation."""

import numpy as np

from policyopt.optimize.local.base import LocalOptions
from policyopt.optimize.local.collocation.interior_maxima import survey
from policyopt.optimize.local.collocation.mesh import Mesh
from policyopt.optimize.local.collocation.phases import Cut
from policyopt.optimize.nlp.affine import Affine
from policyopt.optimize.nlp.element import evaluate_rows
from policyopt.optimize.nlp.program import Program, Rows, Solution
from policyopt.problem.arrays import Array
from policyopt.problem.compiled.plan import Plan, Schedule
from policyopt.problem.totals import TOTALS
from policyopt.simulation.base import Evaluation, objective_scale
from policyopt.simulation.casadi.integrator.hybrid_step import Status
from policyopt.simulation.casadi.simulator import CasadiSimulator

SHORTEST_PHASE = 1e-6
"""As a share of its length at the start."""

CLEARANCE = 1e-6
"""A condition that must not fire is kept this far from its threshold, relatively."""

_MOST_GROWTH = 2.5
"""A phase that grew more would outgrow its mesh, and the solver would exploit the error."""

_OBJECTIVE_WEIGHT = 100.0
"""Brings the gradient by one piece's value to about 1."""


class Transcription:
    def __init__(self, simulator: CasadiSimulator, start: Evaluation, mesh: Mesh, aim: LocalOptions) -> None:
        self._simulator, self._start, self.mesh, self._aim = simulator, start, mesh, aim
        self._system, self._phases, self._layout = simulator.system, mesh.phases, mesh.layout
        self.program = Program()
        self.guards: list[Rows] = []
        self._caps: list[tuple[Rows, Array]] = []
        self._choices()
        self._times()
        self._intervals()
        self._instants()
        self._paths()
        self._goal()

    def plan(self, point: Array) -> Plan:
        compiled, start = self._simulator.compiled, self._start.plan
        chosen = dict(zip(compiled.decisions, self._decisions.at(point).tolist(), strict=True))
        decisions = {name: min(max(chosen[name], low), high) for name, (low, high, *_) in compiled.decisions.items()}
        controls, cuts = {}, self.cuts.at(point)
        for name, values in self._values.items():
            times, bounds = np.array(start.controls[name].times), compiled.control_bounds(name, start.decisions)
            if name in self._aim.free_times:
                beyond = [compiled.horizon] if self._phases.times[-1] < compiled.horizon else []
                moved = np.interp(times[1:-1], [*self._phases.times, *beyond], [*cuts, *beyond])
                times[1:-1] = np.clip(np.maximum.accumulate(moved), times[0], times[-1])
            held = np.clip(values.at(point), bounds.low, bounds.high)
            # Pieces that come after a stop carry on from the last one that was used.
            used = self._phases.pieces[f"control {name}"].max()
            held[max(used, 0) :] = held[max(used, 0)]
            controls[name] = Schedule(tuple(times.tolist()), tuple(held.tolist()))
        return compiled.plan(decisions, controls)

    def gains(self, solution: Solution) -> dict[int, float]:
        """The multipliers of the limits, in the units of the objective and of each excess."""
        found = self.program.multipliers(self.limits, solution) / self.weight / self.constraint_scales
        return dict(zip(self._layout.limits, found.tolist(), strict=True))

    def retune(self, point: Array) -> float:
        """Put the probes on the humps as they now are, and shift each interval's caps by the mesh's error there.

        Returns the largest change: a probe's move, as a share of its interval, or a shift in units of the tolerance.
        """
        parameters, extrema = self.intervals.parameters, self._layout.extrema
        inputs = [group.at(point) for group in self.intervals.variables[: len(self.mesh.inputs()[0])]]
        humps = survey(self.mesh.elements.samples, np.hstack(inputs), np.hstack(parameters[:-1]))
        before, parameters[-1] = parameters[-1], humps.probes(self.tall)
        change = np.abs(parameters[-1] - before)[:, : self.tall.shape[1]].max(initial=0)
        stop_times = inputs[2][1:, 0]
        trace = self._simulator.evaluate(self.plan(point), trace=True, stop_times=stop_times.tolist()).trace
        assert trace is not None
        true = np.full((len(self.mesh), len(extrema)), np.nan)
        heights = trace["highest"][:, [list(self._system.extrema).index(total) for total in extrema]]
        np.fmax.at(true, np.searchsorted(stop_times, trace.starts + trace.lengths / 2), heights)
        errors = (true - humps.highest[:, : len(extrema)]) / self._high_scales
        # A larger difference is no error of the mesh: an event has moved into another interval.
        errors = np.where(np.abs(errors) < 3e-3, errors, 0)
        for rows, wanted in self._caps:
            change = max(change, np.abs(rows.upper + errors[wanted]).max(initial=0) / self._aim.tolerance)
            rows.upper = -errors[wanted]
        return float(change)

    def _choices(self) -> None:
        compiled, plan, phases = self._simulator.compiled, self._start.plan, self._phases
        self._decisions = Affine.constant([plan.decisions[name] for name in compiled.decisions])
        for index, (name, allowed) in enumerate(compiled.decisions.items()):
            if allowed.continuous:
                scale = plan.decisions[name] if allowed.log else allowed.high - allowed.low
                variable = self.program.variables(plan.decisions[name], scale, allowed.low, allowed.high)
                self._decisions = self._decisions.replaced(index, variable)
        self._tables, self._values = Affine.constant(phases.values), {}
        for name in compiled.free_controls:
            bounds, pieces = compiled.control_bounds(name, plan.decisions), phases.pieces[f"control {name}"]
            guess = np.array(plan.controls[name].values)
            free = np.setdiff1d(pieces[pieces >= 0], list(self._aim.fixed_pieces.get(name, ())))
            self._values[name] = Affine.constant(guess)
            if bounds.low < bounds.high:
                variables = self.program.variables(guess[free], bounds.high - bounds.low, bounds.low, bounds.high)
                self._values[name] = self._values[name].replaced(free, variables)
            place = np.flatnonzero(pieces >= 0), list(phases.pieces).index(f"control {name}")
            self._tables = self._tables.replaced(place, self._values[name][pieces[pieces >= 0]])

    def _times(self) -> None:
        phases, compiled = self._phases, self._simulator.compiled
        self._time_scale = min(compiled.horizon, self._start.end) / 4
        firm = np.flatnonzero(phases.cuts != Cut.FLOATING)
        times, moves = phases.times[firm], phases.cuts[firm] != Cut.FIXED
        latest = np.where(times < compiled.horizon, compiled.horizon, compiled.end)
        variables = self.program.variables(times[moves], self._time_scale, 0, latest[moves])
        anchors = Affine.constant(times).replaced(moves, variables)
        stretches = np.flatnonzero(moves[:-1] | moves[1:])
        self.stretches = (anchors[stretches + 1] - anchors[stretches]) * (1 / np.diff(times)[stretches])
        """The length of each stretch between firm cuts that can change, over its length at the start."""
        self.longest = np.maximum(_MOST_GROWTH, self._time_scale / 6 / np.diff(times)[stretches])
        self.program.require(self.stretches, SHORTEST_PHASE, self.longest)
        left = np.minimum(np.searchsorted(firm, np.arange(len(phases.times)), side="right"), len(firm) - 1) - 1
        share = (phases.times - times[left]) / (times[left + 1] - times[left])
        self.cuts = anchors[left] * (1 - share) + anchors[left + 1] * share
        recorded = phases.modes[:, self._layout.times]
        earlier = phases.index_of(recorded)
        self._mode_times = self.cuts[earlier] * (earlier >= 0) + recorded * (earlier < 0)

    def _context(self, phase: Array) -> list[Affine]:
        decisions = self._decisions.broadcast((len(phase), *self._decisions.shape))
        return [self._tables[phase], self._mode_times[phase], decisions]

    def _intervals(self) -> None:
        mesh, program, count = self.mesh, self.program, len(self.mesh)
        self._nodes = program.variables(mesh.z[:, 1:], mesh.scales[:, None], mesh.floors)
        starts = Affine.constant(mesh.z[:, 0]).replaced(slice(1, None), self._nodes[:-1, -1])
        self._opening = np.flatnonzero(np.diff(mesh.phase, prepend=-1))
        self._closing = np.append(self._opening[1:], count) - 1
        self._flags = self._jump_flags()
        self._jumps = np.flatnonzero(self._flags[:-1].any(axis=1) & self._layout.jumping.any())
        place = np.ix_(self._opening[self._jumps], np.flatnonzero(self._layout.jumping))
        guess = mesh.z[:, 0][place]
        self._landed = program.variables(
            guess, mesh.scales[place], np.where(guess > 0, 1e-8 * mesh.scales[place], -np.inf)
        )
        starts = starts.replaced(place, self._landed)
        ends = self.cuts[mesh.phase, None] * (1 - mesh.spans) + self.cuts[mesh.phase + 1, None] * mesh.spans
        magnitude = np.abs(mesh.delayed).max(axis=1, keepdims=True, initial=0)
        magnitude = np.maximum(magnitude, 1e-6 * magnitude.max(axis=0, initial=0)) + 1e-12 * self._simulator.population
        self._delayed = program.variables(mesh.delayed, magnitude)
        own = [
            starts,
            self._nodes.reshape(count, -1),
            ends,
            self._delayed.reshape(count, mesh.delayed[0].size),
        ]
        self.intervals = program.apply(mesh.elements.interval, [*own, *self._context(mesh.phase)], mesh.inputs()[1])
        defects = program.require(self.intervals["defects"] * (1 / np.tile(mesh.scales, mesh.radau.degree)))
        if not mesh.echoes:
            program.offer_chain(self.intervals, defects)
        for index, echo in enumerate(mesh.echoes):
            subject = self.intervals["subjects"][:, index :: len(mesh.echoes)].reshape(-1)
            projected = (subject[echo.nodes] * echo.weights).sum() + echo.before
            program.require((self._delayed[:, :, index] - projected) * (1 / magnitude[..., index]))

    def _jump_flags(self) -> Array:
        """For each cut: which measures end, which transfers happen, and which measures begin."""
        slots, modes, compiled = self._system.symbols.mode, self._phases.modes, self._simulator.compiled
        modes = np.vstack([np.zeros_like(modes[0]), modes, modes[-1]])
        on, count = (
            modes[:, [slots.index(f"{slot} of {rule.name}") for rule in compiled.measures]] for slot in ("on", "count")
        )
        done = modes[:, [slots.index(move.done) for move in self._system.moves]]
        on[-1] *= self._start.status == Status.STOPPED
        begins = (np.diff(count, axis=0) > 0) & (on[1:] > 0)
        return np.hstack([(on[:-1] > 0) & (begins | (on[1:] == 0)), np.diff(done, axis=0), begins])

    def _instants(self) -> None:
        """Jumps in the state, clocks that end a phase or must not, and the values at the very end."""
        mesh, phases, layout, program = self.mesh, self._phases, self._layout, self.program
        carried = np.zeros_like(phases.pending)
        carried[:-1] = phases.pending[1:] & (phases.time_events[1:] == phases.time_events[:-1])
        later = phases.index_of(phases.time_events) != np.arange(1, len(phases) + 1)[:, None]
        unstruck = phases.pending & ~carried & later & (phases.moving | (phases.cuts[1:, None] != Cut.FIXED))
        timed = np.flatnonzero(phases.cuts == Cut.CLOCK)
        cuts = np.unique([*self._jumps, *timed, *(np.nonzero(unstruck)[0] + 1), len(phases)]).astype(np.intp)
        phase = np.maximum(cuts - 1, 0)
        last = self._closing[phase]
        state, parameters = self._nodes[last, -1], [group[last] for group in mesh.inputs()[1][:-1]]
        if cuts[0] == 0:
            initial = np.array(list(self._simulator.compiled.dynamics.initial_values().values()))[layout.states]
            state = state.replaced(0, Affine.constant(np.where(layout.jumping, initial, mesh.z[0, 0])))
            parameters[1][0] = 0
        variables = [state, self.cuts[cuts, None], self._delayed[last, -1], *self._context(phase)]
        self.instants = block = program.apply(mesh.elements.instant, variables, [*parameters, self._flags[cuts]])
        landed = block["after"][np.searchsorted(cuts, self._jumps)][:, layout.jumping]
        program.require((landed - self._landed) * (1 / self._landed.weights[..., 0]))
        waits = (block["time_events"] - self.cuts[cuts, None]) * (1 / self._time_scale)
        program.require(waits[np.searchsorted(cuts, timed), phases.anchors[timed]])
        self.waits = waits[unstruck[phase] & (cuts > 0)[:, None]]
        """How long after its phase each clock would strike that must not strike in it."""
        program.require(self.waits, CLEARANCE / 100, np.inf)

    def _paths(self) -> None:
        """Bounds on the subjects of peaks, triggers as boundary conditions, and guards against other triggers."""
        system, start, mesh, phases, extrema = (
            self._system,
            self._start,
            self.mesh,
            self._phases,
            self._layout.extrema,
        )
        rows = [system.totals.index(total) for total in extrema]
        scales = np.where(start.sizes[rows] > 0, start.sizes[rows], self._simulator.population)
        self._high_scales = scales
        signs = np.array([TOTALS[total.op].extremum for total in extrema])
        self._ceilings = self.program.variables(signs * start.totals[rows], scales, upper=1e6 * scales)
        begins = np.zeros((len(mesh), self._layout.paths.numel()), dtype=bool)
        begins[self._opening] = ~self._layout.continuous
        begins[0] = True
        variables, parameters = mesh.inputs()
        inputs = np.hstack(variables), np.hstack(parameters[:-1])
        humps = survey(mesh.elements.samples, *inputs)
        _, magnitudes = evaluate_rows(mesh.elements.samples, *inputs, np.zeros(begins.shape))
        found = mesh.elements.interval(variables, parameters)
        first, last, highest = (part[:, len(extrema) :] for part in (found["first"], found["last"], humps.highest))
        magnitudes = np.fmax(magnitudes, np.fmax(np.abs(first), np.abs(last))) + 1e-300
        sizes = np.hstack([np.broadcast_to(scales, (len(mesh), len(extrema))), magnitudes])
        gaps = np.append(signs * start.totals[rows], np.zeros(magnitudes.shape[1])) - humps.highest
        steered, heights = self._steered()[mesh.phase, None], humps.curvature / sizes / self._aim.tolerance
        self.fickle = humps.beside(gaps, sizes, steered) & (heights > 1)
        """Tall humps that a control may reshape so much that Newton's step loses them."""
        lowered = self.fickle & self._aim.wary
        self.tall = (heights > 1) & ~steered & ~lowered
        self.parts = np.sqrt(np.where(lowered & (gaps < 2 * humps.curvature), heights / 3, 0).max(axis=1, initial=1))
        """Into how many parts each interval must be cut, for its hump to be low."""
        self.intervals.parameters[-1] = humps.probes(self.tall)

        def clear(margins: Array) -> Array:
            return phases.active[mesh.phase] & (margins < -magnitudes * CLEARANCE / 100) & (margins > -1e100)

        top, rise, everywhere = self.intervals["top"], self.intervals["rise"], np.ones_like(begins)
        for values, wanted, guarded in (
            (self.intervals["first"], begins, clear(first) & (mesh.times[:, :1] > 0)),
            (self.intervals["last"], everywhere, clear(last)),
            (top + rise, everywhere, clear(highest)),
            (top - rise, ~self.tall, clear(highest)),
        ):
            over = (values[:, : len(extrema)] - self._ceilings) * (1 / scales)
            self._caps.append(
                (self.program.require(over[wanted[:, : len(extrema)]], -np.inf), wanted[:, : len(extrema)])
            )
            margins = (values * (1 / sizes))[:, len(extrema) :]
            self.guards.append(self.program.require(margins[guarded & wanted[:, len(extrema) :]], -np.inf, -CLEARANCE))
        triggered = np.flatnonzero(phases.cuts == Cut.GUARD)
        margins = (self.intervals["last"] * (1 / sizes))[:, len(extrema) :]
        self.program.require(margins[self._closing[triggered - 1], phases.anchors[triggered]])

    def _steered(self) -> Array:
        """The phases whose humps are not worth finding exactly, since finer pieces will flatten them."""
        compiled, phases = self._simulator.compiled, self._phases
        steered = np.full(len(phases), self._aim.coarse)
        for name in compiled.free_controls:
            bounds, table = (
                compiled.control_bounds(name, self._start.plan.decisions),
                list(phases.pieces).index(f"control {name}"),
            )
            if bounds.step is None and name not in self._aim.fixed_pieces:
                inside = np.minimum(phases.values[:, table] - bounds.low, bounds.high - phases.values[:, table])
                steered |= (phases.given[:, table] > 0) & (inside > 1e-3 * (bounds.high - bounds.low))
        return steered

    def _goal(self) -> None:
        system, start, program, aim, layout = self._system, self._start, self.program, self._aim, self._layout
        totals = Affine.constant(start.totals)
        sums = [self.intervals["integrals"][:, row].sum() + head for row, head in enumerate(self.mesh.integrals[0, 0])]
        finals = [self.instants["finals"][-1, row] for row in range(len(system.finals))]
        scales = self._simulator.typical_sizes(start)
        for total, value in zip((*system.integrands, *system.finals), (*sums, *finals), strict=True):
            row = system.totals.index(total)
            totals = totals.replaced(row, program.total(value, start.totals[row], scales[row]))
        for row, total in enumerate(layout.extrema):
            totals = totals.replaced(system.totals.index(total), self._ceilings[row] * TOTALS[total.op].extremum)
        parameters = [self.mesh.constants[None]]
        self.summary = program.apply(self.mesh.elements.summary, [totals[None], self._decisions[None]], parameters)
        self.constraint_scales = self._simulator.typical_constraint_scales(start)[layout.limits]
        self.residuals = self.summary["residuals"][0, layout.limits] * (1 / self.constraint_scales)
        self.objective = self.summary["objective"][0, 0]
        self.weight = _OBJECTIVE_WEIGHT / objective_scale(start)
        self.cost = self.objective * self.weight
        own = np.array(layout.limits) < len(self._simulator.compiled.constraints)
        if aim.feasibility:
            worst = program.variables(start.violation, max(start.violation, 1.0), lower=-1e-3)
            self.limits = program.require(self.residuals - worst * own, -np.inf)
            self.cost = self.cost * 1e-6 + worst * (_OBJECTIVE_WEIGHT / max(start.violation, 1.0))
        else:
            self.limits = program.require(self.residuals, -np.inf)
