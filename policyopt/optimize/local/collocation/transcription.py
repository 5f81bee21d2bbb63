"""The transcription: a run's sequence of phases as a nonlinear program, by multi-phase Radau collocation."""

import numpy as np

from policyopt.optimize.local.base import LocalOptions
from policyopt.optimize.local.collocation.interior_maxima import InteriorMaxima, locate_maxima
from policyopt.optimize.local.collocation.mesh import Mesh
from policyopt.optimize.local.collocation.phases import Boundary
from policyopt.optimize.nlp.affine import Affine
from policyopt.optimize.nlp.element import evaluate_rows
from policyopt.optimize.nlp.program import Program, Solution
from policyopt.optimize.schedules import schedule
from policyopt.optimize.thresholds import BINDS_WITHIN
from policyopt.problem.arrays import Array
from policyopt.problem.compiled import Plan
from policyopt.problem.totals import TOTALS
from policyopt.simulation.base import Status, objective_scale

_MIN_GROWTH, _MAX_GROWTH = 1e-6, 2.5
"""Of a segment's length. One that grew more would outgrow its mesh, and the solver would exploit the error."""

_CLEARANCE = 1e-6
"""A state event that must not fire is kept this far from its threshold, relatively."""

_OBJECTIVE_WEIGHT = 100.0
"""Brings the gradient by one piece's value to about 1."""

_MAX_SUBDIVISIONS = 60


class Transcription:
    """The NLP of one start on one mesh. A *segment* is the phases between two boundaries that are not floating.

    Attributes:
        program, cost: The NLP, and what it minimises.
        objective: The problem's objective, which the cost holds times `weight`.
        residuals: Of the problem's constraints, each over its entry in `constraint_scales`.
        constraints: The bounds on those residuals.
        sharp: For each interval and path, whether its interior maximum is located by a Newton step.
        unstable: The sharp maxima that a control may reshape so much that the Newton step loses them. With
            `subdivide` there are none: they are bounded by their tangents instead.
        subdivisions: Into how many parts each interval must then be cut, for its maximum to be flat.
    """

    def __init__(self, mesh: Mesh, options: LocalOptions, subdivide: bool) -> None:
        self.mesh, self.options, self._subdivide = mesh, options, subdivide
        self.simulator, self.start = mesh.phases.simulator, mesh.phases.evaluation
        self._system, self._phases, self._layout = self.simulator.system, mesh.phases, mesh.layout
        self.program = Program()
        self._add_decisions_and_controls()
        self._add_phase_times()
        self._add_dynamics()
        self._add_boundary_conditions()
        self._add_path_constraints()
        self._add_objective()

    def plan(self, point: Array) -> Plan:
        """The plan at a point of the NLP, within its bounds."""
        compiled, start, phases = self.simulator.compiled, self.start.plan, self._phases
        chosen = dict(zip(compiled.decisions, self._decisions.at(point).tolist(), strict=True))
        decisions = {name: min(max(chosen[name], low), high) for name, (low, high, *_) in compiled.decisions.items()}
        controls, boundaries = {}, self._boundaries.at(point)
        for name, control in self._controls.items():
            times, bounds = np.array(start.controls[name].times), compiled.control_bounds(name, start.decisions)
            if name in self.options.free_times:
                beyond = [compiled.horizon] if phases.times[-1] < compiled.horizon else []
                moved = np.interp(times[1:-1], [*phases.times, *beyond], [*boundaries, *beyond])
                times[1:-1] = np.clip(np.maximum.accumulate(moved), times[0], times[-1])
            values = np.clip(control.at(point), bounds.low, bounds.high)
            # Pieces that come after a stop carry on from the last one that was used.
            last_used = phases.pieces[:, phases.table_of(name)].max(initial=0)
            values[last_used:] = values[last_used]
            controls[name] = schedule(times, values)
        return compiled.plan(decisions, controls)

    def multipliers(self, solution: Solution) -> dict[int, float]:
        """The Lagrange multiplier of each constraint row, in the units of the objective and of its residual."""
        multipliers = solution.multipliers[self.constraints.rows] / self.weight / self.constraint_scales
        return dict(zip(self._layout.constraint_rows, multipliers.tolist(), strict=True))

    def events_meet(self, point: Array) -> bool:
        """Whether a segment has all but vanished, or a time event has reached a phase in which it must not fire."""
        return bool((self._growth.at(point) < 100 * _MIN_GROWTH).any() or (self._time_to_events.at(point) < 1e-5).any())

    def outgrows_mesh(self, point: Array) -> bool:
        """Whether a segment is at the upper bound on its length."""
        return bool((self._growth.at(point) > (1 - BINDS_WITHIN) * self._max_growth).any())

    def _add_decisions_and_controls(self) -> None:
        compiled, plan, phases = self.simulator.compiled, self.start.plan, self._phases
        self._decisions = Affine.constant([plan.decisions[name] for name in compiled.decisions])
        for index, (name, allowed) in enumerate(compiled.decisions.items()):
            if allowed.continuous:
                scale = plan.decisions[name] if allowed.log else allowed.high - allowed.low
                variable = self.program.variables(plan.decisions[name], scale, allowed.low, allowed.high)
                self._decisions = self._decisions.with_entries(index, variable)
        self._tables, self._controls = Affine.constant(phases.values), {}
        for name in compiled.free_controls:
            bounds, table = compiled.control_bounds(name, plan.decisions), phases.table_of(name)
            in_force = np.flatnonzero(phases.pieces[:, table] >= 0)
            pieces, guess = phases.pieces[in_force, table], np.array(plan.controls[name].values)
            self._controls[name] = Affine.constant(guess)
            if bounds.low < bounds.high:
                free = np.setdiff1d(pieces, list(self.options.fixed_pieces.get(name, ())))
                low, high = np.array([self.options.value_range(name, value, bounds) for value in guess])[free].T
                variables = self.program.variables(guess[free], bounds.high - bounds.low, low, high)
                self._controls[name] = self._controls[name].with_entries(free, variables)
            self._tables = self._tables.with_entries((in_force, table), self._controls[name][pieces])

    def _add_phase_times(self) -> None:
        """Add a variable for each end of a segment that can move, and bound each segment's growth."""
        phases, compiled = self._phases, self.simulator.compiled
        self._time_scale = min(compiled.horizon, self.start.end) / 4
        ends = np.flatnonzero(phases.kinds != Boundary.FLOATING)
        times, moves = phases.times[ends], phases.kinds[ends] != Boundary.FIXED
        latest = np.where(times < compiled.horizon, compiled.horizon, compiled.end)
        variables = self.program.variables(times[moves], self._time_scale, 0, latest[moves])
        end_times = Affine.constant(times).with_entries(moves, variables)
        segments = np.flatnonzero(moves[:-1] | moves[1:])
        lengths = np.diff(times)[segments]
        self._growth = (end_times[segments + 1] - end_times[segments]) * (1 / lengths)
        # However short it is, a segment may grow to the length of the mesh's longest intervals.
        self._max_growth = np.maximum(_MAX_GROWTH, self._time_scale / 6 / lengths)
        self.program.constrain(self._growth, _MIN_GROWTH, self._max_growth)
        left = np.minimum(np.searchsorted(ends, np.arange(len(phases.times)), side="right"), len(ends) - 1) - 1
        share = (phases.times - times[left]) / (times[left + 1] - times[left])
        self._boundaries = end_times[left] * (1 - share) + end_times[left + 1] * share
        # A time that the mode records, such as the start of a round, moves with the boundary at which it was recorded.
        recorded = phases.modes[:, self._layout.mode_times]
        earlier = phases.index_of(recorded)
        self._mode_times = self._boundaries[earlier] * np.where(earlier >= 0, 1, 0) + np.where(earlier < 0, recorded, 0)

    def _context(self, phase: Array) -> list[Affine]:
        """The variables that all elements share, in each of these phases."""
        decisions = self._decisions.broadcast((len(phase), *self._decisions.shape))
        return [self._tables[phase], self._mode_times[phase], decisions]

    def _add_dynamics(self) -> None:
        """Add the states and the delayed terms at the nodes, with the defect constraints that determine them."""
        mesh, program, count = self.mesh, self.program, len(self.mesh)
        self._nodes = program.variables(mesh.z[:, 1:], mesh.scales[:, None], mesh.lower_bounds)
        starts = Affine.constant(mesh.z[:, 0]).with_entries(slice(1, None), self._nodes[:-1, -1])
        self._first_interval = np.flatnonzero(np.diff(mesh.phase, prepend=-1))
        self._last_interval = np.append(self._first_interval[1:], count) - 1
        # After an impulse, the states that it can change start from variables of their own.
        self._flags = self._impulse_flags()
        self._impulses = np.flatnonzero(self._flags[:-1].any(axis=1) & self._layout.jumping.any())
        place = np.ix_(self._first_interval[self._impulses], np.flatnonzero(self._layout.jumping))
        guess, scales = mesh.z[:, 0][place], mesh.scales[place]
        self._after_impulse = program.variables(guess, scales, np.where(guess > 0, 1e-8 * scales, -np.inf))
        starts = starts.with_entries(place, self._after_impulse)
        boundaries = self._boundaries
        times = boundaries[mesh.phase, None] * (1 - mesh.spans) + boundaries[mesh.phase + 1, None] * mesh.spans
        magnitude = np.abs(mesh.delayed).max(axis=1, keepdims=True, initial=0)
        floor = 1e-6 * magnitude.max(axis=0, initial=0)
        magnitude = np.maximum(magnitude, floor) + 1e-12 * self.simulator.inputs.population
        self._delayed = program.variables(mesh.delayed, magnitude)
        local = [starts, self._nodes.reshape(count, -1), times, self._delayed.reshape(count, mesh.delayed[0].size)]
        self._intervals = program.apply(mesh.elements.interval, [*local, *self._context(mesh.phase)], mesh.inputs()[1])
        defects = program.constrain(self._intervals["defects"] * (1 / np.tile(mesh.scales, mesh.radau.degree)))
        if not mesh.projections:
            program.allow_condensing(self._intervals, defects)
        for index, (nodes, weights, history) in enumerate(mesh.projections):
            subject = self._intervals["subjects"][:, index :: len(mesh.projections)].reshape(-1)
            projected = (subject[nodes] * weights).sum() + history
            program.constrain((self._delayed[:, :, index] - projected) * (1 / magnitude[..., index]))

    def _impulse_flags(self) -> Array:
        """For each boundary: which measures end, which transfers happen, and which measures begin."""
        slots, measures = self._system.symbols.mode, self.simulator.compiled.measures
        modes = np.vstack([np.zeros_like(self._phases.modes[0]), self._phases.modes, self._phases.modes[-1]])
        on = modes[:, [slots.index(f"on of {measure.name}") for measure in measures]] > 0
        rounds = modes[:, [slots.index(f"count of {measure.name}") for measure in measures]]
        done = modes[:, [slots.index(move.done) for move in self._system.transfers]]
        if self.start.status != Status.STOPPED:
            on[-1] = False
        begins = (np.diff(rounds, axis=0) > 0) & on[1:]
        return np.hstack([on[:-1] & (begins | ~on[1:]), np.diff(done, axis=0), begins])

    def _add_boundary_conditions(self) -> None:
        """Add the impulses, the time events that end a phase or must not fire in it, and the final values."""
        mesh, phases, layout, program = self.mesh, self._phases, self._layout, self.program
        # A time event that the next phase still waits for is kept in order there.
        carried = np.zeros_like(phases.pending)
        carried[:-1] = phases.pending[1:] & (phases.time_events[1:] == phases.time_events[:-1])
        later = phases.index_of(phases.time_events) != np.arange(1, len(phases) + 1)[:, None]
        must_wait = phases.pending & ~carried & later & (phases.moving | (phases.kinds[1:, None] != Boundary.FIXED))
        timed = np.flatnonzero(phases.kinds == Boundary.TIME_EVENT)
        used = np.unique([*self._impulses, *timed, *(np.nonzero(must_wait)[0] + 1), len(phases)]).astype(np.intp)
        phase = np.maximum(used - 1, 0)
        last, times = self._last_interval[phase], self._boundaries[used, None]
        given, modes, constants, _ = (group[last] for group in mesh.inputs()[1])
        state = self._nodes[last, -1]
        if used[0] == 0:  # an impulse at time 0 acts on the initial values, with every measure still off
            initial = np.array(list(self.simulator.compiled.dynamics.initial_values().values()))[layout.states]
            state = state.with_entries(0, Affine.constant(np.where(layout.jumping, initial, mesh.z[0, 0])))
            modes[0] = 0
        variables = [state, times, self._delayed[last, -1], *self._context(phase)]
        block = program.apply(mesh.elements.boundary, variables, [given, modes, constants, self._flags[used]])
        self._finals = block["finals"][-1]
        after = block["after"][np.searchsorted(used, self._impulses)][:, layout.jumping]
        program.constrain((after - self._after_impulse) * (1 / self._after_impulse.weights[..., 0]))
        time_to_events = (block["time_events"] - times) * (1 / self._time_scale)
        program.constrain(time_to_events[np.searchsorted(used, timed), phases.events[timed]])
        self._time_to_events = time_to_events[must_wait[phase] & (used > 0)[:, None]]
        program.constrain(self._time_to_events, _CLEARANCE / 100, np.inf)

    def _add_path_constraints(self) -> None:
        """Bound each extremum's subject by an epigraph variable, and let each state event fire only where it did."""
        start, mesh, phases, program, extrema = self.start, self.mesh, self._phases, self.program, self._layout.extrema
        of_extrema, of_events = np.s_[:, : len(extrema)], np.s_[:, len(extrema) :]
        rows = [self._system.totals.index(total) for total in extrema]
        sizes = np.where(start.sizes[rows] > 0, start.sizes[rows], self.simulator.inputs.population)
        heights = np.array([TOTALS[total.op].extremum for total in extrema]) * start.totals[rows]
        self._epigraph = program.variables(heights, sizes, upper=1e6 * sizes)

        variables, parameters = mesh.inputs()
        inputs = np.hstack(variables), np.hstack(parameters[:-1])
        maxima = locate_maxima(mesh.elements.path_values, *inputs)
        guess = mesh.elements.interval(variables, parameters)
        first, last, highest = (paths[of_events] for paths in (guess["first"], guess["last"], maxima.height))
        _, magnitudes = evaluate_rows(mesh.elements.path_values, *inputs, np.zeros(maxima.height.shape))
        magnitudes = np.fmax(magnitudes, np.fmax(np.abs(first), np.abs(last))) + 1e-300
        scales = np.hstack([np.broadcast_to(sizes, (len(mesh), len(extrema))), magnitudes])
        self._classify_maxima(maxima, np.append(heights, np.zeros(magnitudes.shape[1])) - maxima.height, scales)

        def is_clear(margins: Array) -> Array:
            """Where a state event could fire, and the start keeps clear of it."""
            return phases.active[mesh.phase] & (margins < -magnitudes * _CLEARANCE / 100) & (margins > -1e100)

        # The start of an interval needs a constraint only where the path can jump.
        after_jump = np.zeros(scales.shape, dtype=bool)
        after_jump[self._first_interval] = ~self._layout.continuous
        after_jump[0] = True
        interior, rise, everywhere = self._intervals["interior"], self._intervals["rise"], np.ones_like(after_jump)
        for paths, imposed, guarded in (
            (self._intervals["first"], after_jump, is_clear(first) & (mesh.times[:, :1] > 0)),
            (self._intervals["last"], everywhere, is_clear(last)),
            (interior + rise, everywhere, is_clear(highest)),
            (interior - rise, ~self.sharp, is_clear(highest)),
        ):
            program.constrain(((paths[of_extrema] - self._epigraph) * (1 / sizes))[imposed[of_extrema]], -np.inf)
            program.constrain((paths[of_events] * (1 / magnitudes))[guarded & imposed[of_events]], -np.inf, -_CLEARANCE)
        fired = np.flatnonzero(phases.kinds == Boundary.STATE_EVENT)
        margins = self._intervals["last"][of_events] * (1 / magnitudes)
        program.constrain(margins[self._last_interval[fired - 1], phases.events[fired]])

    def _classify_maxima(self, maxima: InteriorMaxima, slacks: Array, scales: Array) -> None:
        """Choose between the Newton step and the tangent, for each interior maximum."""
        interior_control = self._has_interior_control()[self.mesh.phase, None]
        sharpness = maxima.curvature / scales / self.options.tolerance
        unstable = maxima.near_junction(slacks, scales, interior_control) & (sharpness > 1)
        flattened = unstable & self._subdivide
        self.unstable = unstable & ~flattened
        self.sharp = (sharpness > 1) & ~interior_control & ~flattened
        # The curvature by the share of an interval falls with the square of its length.
        reduction = np.where(flattened & (slacks < 2 * maxima.curvature), sharpness / 3, 0).max(axis=1, initial=1)
        self.subdivisions = np.minimum(np.sqrt(reduction), _MAX_SUBDIVISIONS)
        self._intervals.parameters[-1] = maxima.parameters(self.sharp)

    def _has_interior_control(self) -> Array:
        """The phases in which a free-form control is strictly inside its bounds; in a coarse solve, all.

        Their interior maxima are not worth locating exactly, since finer pieces will flatten them.
        """
        compiled, phases = self.simulator.compiled, self._phases
        interior = np.full(len(phases), self.options.coarse)
        for name in compiled.free_controls:
            bounds, table = compiled.control_bounds(name, self.start.plan.decisions), phases.table_of(name)
            if bounds.step is None and name not in self.options.fixed_pieces:
                slack = np.minimum(phases.values[:, table] - bounds.low, bounds.high - phases.values[:, table])
                interior |= (phases.given[:, table] > 0) & (slack > BINDS_WITHIN * (bounds.high - bounds.low))
        return interior

    def _add_objective(self) -> None:
        """Add the totals, and the objective and the problem's constraints as functions of them."""
        system, start, program, layout = self._system, self.start, self.program, self._layout
        totals = Affine.constant(start.totals)
        before_mesh = self.mesh.integrals[0, 0]
        integrals = [self._intervals["integrals"][:, row].sum() + value for row, value in enumerate(before_mesh)]
        finals = [self._finals[row] for row in range(len(system.finals))]
        scales = self.simulator.typical_sizes(start)
        for total, value in zip((*system.integrands, *system.finals), (*integrals, *finals), strict=True):
            row = system.totals.index(total)
            totals = totals.with_entries(row, program.long_sum(value, start.totals[row], scales[row]))
        for row, total in enumerate(layout.extrema):
            totals = totals.with_entries(system.totals.index(total), self._epigraph[row] * TOTALS[total.op].extremum)
        variables = [totals[None], self._decisions[None]]
        block = program.apply(self.mesh.elements.objective, variables, [self.mesh.constants[None]])
        self.constraint_scales = self.simulator.typical_constraint_scales(start)[layout.constraint_rows]
        self.residuals = block["residuals"][0, layout.constraint_rows] * (1 / self.constraint_scales)
        self.objective = block["objective"][0, 0]
        self.weight = _OBJECTIVE_WEIGHT / objective_scale(start)
        self.cost = self.objective * self.weight
        if self.options.feasibility:
            # Only the user's constraints are elastic, and a trace of the objective breaks ties.
            elastic = np.where(np.array(layout.constraint_rows) < len(self.simulator.compiled.constraints), 1, 0)
            violation = program.variables(start.violation, max(start.violation, 1.0), lower=-BINDS_WITHIN)
            self.constraints = program.constrain(self.residuals - violation * elastic, -np.inf)
            self.cost = self.cost * 1e-6 + violation * (_OBJECTIVE_WEIGHT / max(start.violation, 1.0))
        else:
            self.constraints = program.constrain(self.residuals, -np.inf)
