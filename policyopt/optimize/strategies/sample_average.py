"""The best plan over an ensemble: the ordinary searches and local solvers, then tuning on many more samples."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from policyopt.optimize import schedules
from policyopt.optimize.local.base import LocalResult
from policyopt.optimize.local.nelder_mead import NelderMead
from policyopt.optimize.local.solve import improve
from policyopt.optimize.options import SolveOptions
from policyopt.optimize.postprocess import postprocess
from policyopt.optimize.strategies.base import (
    Optimize,
    OptimizeResult,
    SearchEnd,
    Strategy,
    local_options,
    methods_run,
)
from policyopt.optimize.strategies.controls import MultistartControls
from policyopt.optimize.strategies.decisions import search_decisions, search_neighbours
from policyopt.optimize.strategies.evolution import evolve
from policyopt.optimize.strategies.global_search import EXHAUSTIVE
from policyopt.optimize.strategies.initial_guesses import initial_guesses, merit
from policyopt.optimize.strategies.mixed_integer.dwell import dwell_rules
from policyopt.optimize.strategies.mixed_integer.ensemble_search import anneal_over_ensemble
from policyopt.optimize.strategies.mixed_integer.relaxation import relaxation
from policyopt.optimize.thresholds import CONTENDS_WITHIN, NEARLY_FEASIBLE
from policyopt.optimize.uncertainty.sampling import sampled_ensemble
from policyopt.optimize.uncertainty.tuning import Trial, Tuning
from policyopt.problem.compiled import CompiledProblem, Plan
from policyopt.results.result import Notice
from policyopt.results.warnings import Code
from policyopt.simulation.base import COARSE, Evaluation, Simulator, best_of, objective_scale
from policyopt.simulation.ensemble import Ensemble

_FREE_PIECES = 30
"""Of a control without a step. Its times are not refined."""
_FEW_SAMPLES = 10
"""The samples over which controls are first shaped, since each piece costs a derivative in every sample."""
_MAX_PASSES = 12
_SAME_DECISIONS, _SAME_CONTROLS = 2e-3, 1e-2
"""The share by which two coarse solves of one optimum may differ in cost, without free controls and with them."""
_MOST_RIVALS = 2
"""The other optima that are solved again on the tuned ensemble, while no two searches agree."""
_LEAST_STARTS = 3
"""After this many, the starts end as soon as two agree on the best."""
_CONSTANT_STARTS = 2
_EVOLUTION_RUNS, _MAX_EVOLUTION = 15_000, 1_200
"""The most runs, and the most plans, of a differential evolution."""
_NEARLY_MET = 0.02
"""A violation that a coarse solve leaves only because it stops early."""
_FAR_OUTSIDE = 0.5
"""A violation from which a coarse feasibility phase over many samples seldom finds its way in."""


class _Starts(NamedTuple):
    """Where the independent searches on one ensemble ended, and whether they tried every plan."""

    ends: list[SearchEnd]
    is_global: bool


class SampleAverage(Strategy):
    """For an ensemble. The result's objective is the statistic over the samples that it was tuned on."""

    needs_postprocessing = False

    def applies(self, simulator: Simulator) -> bool:
        return isinstance(simulator, Ensemble)

    def search(self, simulator: Simulator, options: SolveOptions, optimize: Optimize) -> OptimizeResult:
        assert isinstance(simulator, Ensemble)
        compiled, spec = simulator.compiled, simulator.spec
        count = len(spec.samples) - 1 if spec.statistic == "nominal" else len(spec.samples)
        few = simulator
        if compiled.free_controls:
            few = sampled_ensemble(simulator.nominal, spec.problem, options.seed, min(count, _FEW_SAMPLES))
        tuning = Tuning(simulator, options)
        nominal = _nominal_optima(simulator, options, optimize)
        starts = _search(few, simulator, nominal, options)
        lead = _most_promising([end.evaluation for end in starts.ends])
        start = simulator.evaluate(lead.plan)
        if not start.ran:
            return OptimizeResult(start, f"{methods_run(options)} over {count} samples", converged=False)
        first = tuning.run(LocalResult(start, True))
        is_misled = tuning.misjudges_cost(first) and not _is_near(first.own, tuning.judge(first), CONTENDS_WITHIN)
        if tuning.enlarge(first):
            first = tuning.run(LocalResult(start, True))
        tuned = _tune(tuning, first, options)
        if tuning.enlarge(tuned):
            tuned = _tune(tuning, tuning.run(LocalResult(tuned.own, tuned.converged)), options)
        if (is_misled and compiled.free_decisions) or not tuning.judge(tuned).feasible:
            # The first samples may have pointed to the wrong place altogether.
            starts = _search(tuning.ensemble, tuning.ensemble, nominal, replace(options, storage=None))
            lead = tuning.ensemble.evaluate(tuned.own.plan)
        rivals = _Rivals(tuning, tuned, options)
        searches = rivals.compare(starts.ends, lead)
        best, drawn = rivals.best, tuning.sample_set
        if tuning.ensemble.spec.weights is not None:
            count = tuning.ensemble.spec.costed
        more = "" if drawn.whole else f", tuned on {len(drawn.samples):,} more"
        return OptimizeResult(
            tuning.judge(best),
            f"{methods_run(options)} over {count} samples{more}",
            warnings=[*_grid_warnings(compiled), *tuning.warnings(best)],
            converged=best.converged,
            searches=searches if len(searches) > 1 or starts.is_global else [],
            is_global=starts.is_global,
        )


def _nominal_optima(ensemble: Ensemble, options: SolveOptions, optimize: Optimize) -> list[Plan]:
    """The optimum at the nominal values, relaxed; and then, if a control has dwell rules, under those."""
    compiled, rules = ensemble.compiled, dwell_rules(ensemble.compiled)
    relaxed = ensemble.nominal.for_problem(relaxation(compiled, rules))
    quick = replace(options, tolerance=max(options.tolerance, 1e-2), trials=None, storage=None, methods_run=[])
    if compiled.constraints and compiled.free_controls and not compiled.free_decisions:
        # Other samples break the constraints of this optimum, so only its outline is kept. Two starts give that.
        guesses = initial_guesses(relaxed, relaxed.compiled.plan().decisions, np.random.default_rng(options.seed))
        first = MultistartControls([guess.plan for guess in guesses[:2]]).search(relaxed, quick, optimize)
    else:
        first = optimize(relaxed, quick)
    optima = [first, optimize(ensemble.nominal, quick)] if rules else [first]
    return [optimum.evaluation.plan for optimum in optima]


def _search(few: Ensemble, ensemble: Ensemble, nominal: list[Plan], options: SolveOptions) -> _Starts:
    """Coarse solves over a few samples and then, for controls with dwell rules, walks over the ensemble."""
    compiled = ensemble.compiled
    ends = _coarse_optima(few, nominal[0], options)
    is_listed = not compiled.free_controls and EXHAUSTIVE in options.methods_run
    if not dwell_rules(compiled):
        return _Starts(ends, is_listed)
    relaxed = ensemble.evaluate(_most_promising([end.evaluation for end in ends]).plan)
    walks, is_listed = anneal_over_ensemble(ensemble, relaxed, options, nominal[1])
    return _Starts(walks, is_listed)


def _coarse_optima(ensemble: Ensemble, nominal: Plan, options: SolveOptions) -> list[SearchEnd]:
    """Coarse solves from several starts, with any value between a control's levels allowed."""
    compiled = ensemble.compiled
    starts, controls = [("the nominal optimum", nominal)], {}
    if compiled.free_controls:
        guesses = initial_guesses(ensemble, nominal.decisions, np.random.default_rng(options.seed))
        nominal = _on_fixed_grids(compiled, nominal, best_of(*guesses).end)
        starts, controls = _control_starts(ensemble, nominal, guesses), dict(nominal.controls)
    if compiled.free_decisions:
        candidates = search_decisions(ensemble, controls, options, effort=0.5)
        count = 1 if compiled.free_controls else min(1 + len(compiled.free_decisions), 3)
        starts = [*(("the scan", candidate.plan) for candidate in candidates[:count]), *starts]
    if not compiled.free_controls and _discards_samples(ensemble) and EXHAUSTIVE not in options.methods_run:
        # A local solve keeps to the samples that its start discards. Evolution also tries discarding others.
        options.methods_run.append("differential evolution")
        evaluations = min(_EVOLUTION_RUNS // len(ensemble.members), _MAX_EVOLUTION)
        fittest = evolve(ensemble, evaluations, np.random.default_rng(options.seed))[0]
        starts.insert(0, ("differential evolution", fittest.plan))
    coarse = local_options(options, coarse=True)
    optima: list[Evaluation] = []
    for _, plan in starts:
        optima.append(improve(ensemble, plan, coarse).evaluation)
        agreed = sum(_is_same(compiled, end, _most_promising(optima)) for end in optima)
        if agreed > 1 and len(optima) >= _LEAST_STARTS and not (compiled.free_decisions and compiled.free_controls):
            break
    best = _most_promising(optima)
    optima[optima.index(best)] = search_neighbours(ensemble, best, coarse)
    return [SearchEnd(f"a local solve from {origin}", end) for (origin, _), end in zip(starts, optima, strict=False)]


def _discards_samples(ensemble: Ensemble) -> bool:
    """Whether a constraint may break in some of the members."""
    return bool(ensemble.compiled.constraints) and (1 - ensemble.spec.probability) * len(ensemble.members) > 1 - 1e-9


def _control_starts(ensemble: Ensemble, nominal: Plan, guesses: list[Evaluation]) -> list[tuple[str, Plan]]:
    """The nominal optimum, the best guess, and constant plans, which do not commit to the timing of any one sample."""
    compiled, best = ensemble.compiled, best_of(*guesses)

    def is_constant(guess: Evaluation) -> bool:
        return all(len(set(guess.plan.controls[name].values)) == 1 for name in compiled.free_controls)

    constants = sorted(filter(is_constant, guesses), key=lambda guess: guess.rank)[:_CONSTANT_STARTS]
    if safe := next((guess for guess in (*constants, best) if guess.feasible), None):
        nominal = _within_reach(ensemble, nominal, safe.plan)
    # The best constant comes last, since it tends to be like the best guess.
    simple = (_on_fixed_grids(compiled, guess.plan, best.end) for guess in dict.fromkeys([best, *constants[::-1]]))
    return [("the nominal optimum", nominal), *(("a simple plan", plan) for plan in simple)]


def _most_promising(ends: list[Evaluation]) -> Evaluation:
    """The best of some coarse optima. One that stopped just outside the constraints counts, with a penalty."""
    nearly_feasible = [end for end in ends if end.violation <= _NEARLY_MET]
    return min(nearly_feasible, key=merit) if nearly_feasible else best_of(*ends)


def _within_reach(ensemble: Ensemble, plan: Plan, safe: Plan) -> Plan:
    """A plan whose controls are moved towards those of a safe one, until a feasibility phase can do the rest."""
    for share in np.linspace(0, 1, 8, endpoint=False):
        controls = {}
        for name in ensemble.compiled.free_controls:
            times, values = np.array(plan.controls[name].times), np.array(plan.controls[name].values)
            towards = np.array(schedules.resampled(safe.controls[name], times).values)
            controls[name] = schedules.schedule(times, values + share * (towards - values))
        if ensemble.evaluate(plan.with_controls(controls), COARSE).violation <= _FAR_OUTSIDE:
            break
    return plan.with_controls(controls)


def _is_near(one: Evaluation, other: Evaluation, share: float) -> bool:
    return abs(one.objective - other.objective) <= share * objective_scale(other)


def _is_same(compiled: CompiledProblem, end: Evaluation, other: Evaluation) -> bool:
    """Whether a coarse end stands for the same optimum as another evaluation, and for no better one."""
    if end is other:
        return True
    if max(end.violation, other.violation) > NEARLY_FEASIBLE:
        return False
    dearer = (merit(end) - merit(other)) / objective_scale(other)
    return -_SAME_DECISIONS <= dearer <= (_SAME_CONTROLS if compiled.free_controls else _SAME_DECISIONS)


def _beats(one: Evaluation, other: Evaluation) -> bool:
    """Whether one evaluation ranks above another by more than coarse solves of one optimum differ."""
    if one.violation <= _SAME_DECISIONS and other.feasible:
        return merit(one) < other.objective - _SAME_DECISIONS * objective_scale(other)
    return one.rank[0] < (1 - _SAME_CONTROLS) * other.rank[0]


class _Rivals:
    """What the ends of the searches come to, beside a plan that has been tuned.

    Attributes:
        tuned: That plan, and each rival that beat it on its own ensemble and so was tuned too.
    """

    def __init__(self, tuning: Tuning, first: Trial, options: SolveOptions) -> None:
        self.tuned = [first]
        self._tuning, self._options = tuning, options
        self._compiled = tuning.ensemble.compiled

    @property
    def best(self) -> Trial:
        """The best by the large set."""
        return min(self.tuned, key=lambda trial: self._tuning.judge(trial).rank)

    def compare(self, ends: list[SearchEnd], lead: Evaluation) -> list[SearchEnd]:
        """Each end, replaced by the optimum that it stands for. `lead` stands for the plan that has been tuned."""
        first = self._tuning.judge(self.tuned[0])
        known = [(lead, first)]
        searches: list[SearchEnd] = []
        for method, end in sorted(ends, key=lambda search: merit(search.evaluation)):
            matches = (optimum for other, optimum in known if _is_same(self._compiled, end, other))
            optimum = next((optimum for optimum in matches if optimum.feasible or not end.feasible), None)
            if optimum is None:
                is_confirmed = sum(search.evaluation is first for search in searches) > 1
                may_win = merit(end) < merit(lead) or end.rank[0] < first.rank[0]
                optimum = self._optimum_of(end, may_solve=may_win or (len(known) <= _MOST_RIVALS and not is_confirmed))
                known.append((end, optimum))
            searches.append(SearchEnd(method, optimum))
        return searches

    def _optimum_of(self, end: Evaluation, *, may_solve: bool) -> Evaluation:
        """Solve an end again on the tuned ensemble if it may yet win, and tune it if it then does."""
        tuning, ensemble = self._tuning, self._tuning.ensemble
        best = tuning.judge(self.best)
        own = ensemble.evaluate(best.plan)
        is_cheap = end.objective <= own.objective + CONTENDS_WITHIN * objective_scale(own)
        if may_solve and (end.rank < own.rank or (is_cheap and end.violation <= NEARLY_FEASIBLE)):
            self._options.progress("trying another optimum")
            end = _solve(ensemble, end.plan, self._options, coarse=True).evaluation
        else:
            end = ensemble.evaluate(end.plan)
        if _beats(end, own):
            self.tuned.append(_tune(tuning, tuning.run(LocalResult(end, True)), self._options))
            return tuning.judge(self.tuned[-1])
        if _is_same(self._compiled, end, own):
            return best
        # The ensemble errs alike for both, so the best plan serves as a control variate.
        return replace(end, objective=end.objective - own.objective + best.objective)


def _on_fixed_grids(compiled: CompiledProblem, plan: Plan, end: float) -> Plan:
    """A plan on its controls' steps. Without a step, half of the pieces are even, and half where the value changes."""
    controls = {}
    for name in compiled.free_controls:
        bounds = compiled.control_bounds(name, plan.decisions)
        schedule = schedules.ending_at(plan.controls[name], compiled.horizon)
        grid = np.array(bounds.grid(compiled.horizon))
        if not bounds.step:
            times = np.linspace(bounds.start, end if bounds.start < end < compiled.horizon else compiled.horizon, 301)
            change = np.abs(np.diff(schedules.resampled(schedule, times).values, prepend=schedule.values[0]))
            density = np.convolve(np.sqrt(change), np.ones(31), mode="same")
            weight = np.append(0, np.cumsum(density / (density.mean() or 1) + 1))
            grid = np.interp(np.linspace(0, weight[-1], _FREE_PIECES + 1), weight, times)
            grid[-1] = compiled.horizon
        controls[name] = schedules.resampled(schedule, grid)
    return compiled.plan(plan.decisions, controls)


def _tune(tuning: Tuning, trial: Trial, options: SolveOptions) -> Trial:
    """Adapt the ensemble and solve again, until the large set holds no surprise. Returns the best by that set."""
    trials, is_settled = [trial], False
    while not is_settled and len(trials) <= _MAX_PASSES:
        options.progress(f"tuning the plan on further samples: pass {len(trials)}")
        trial = tuning.run(_solve(tuning.adapt(trial), trial.own.plan, options))
        is_settled = tuning.confirms(trial, trials[-1])
        if tuning.is_stuck(trial, trials[-1]):
            is_settled = not tuning.relax(trial)
        trials.append(trial)
    best = min(reversed(trials), key=lambda trial: tuning.judge(trial).rank)
    return best._replace(converged=best.converged and is_settled)


def _solve(ensemble: Ensemble, plan: Plan, options: SolveOptions, *, coarse: bool = False) -> LocalResult:
    """A local solve of all that is free: a walk over any mixed-integer controls, and then the rest. Post-processed."""
    compiled, solver, rules = ensemble.compiled, NelderMead(), dwell_rules(ensemble.compiled)
    if rules and not coarse:
        start = ensemble.evaluate(plan)
        walks, _ = anneal_over_ensemble(ensemble, start, options)
        plan = best_of(start, *(walk.evaluation for walk in walks)).plan
    fixed = {rule.name: range(len(plan.controls[rule.name].values)) for rule in rules}
    local = local_options(options, fixed_pieces=fixed, coarse=coarse)
    best, converged = improve(ensemble, plan, local)
    best = search_neighbours(ensemble, best, local)
    if coarse:
        return LocalResult(best, converged)
    # A threshold changes the number of rounds in one sample after another, which gradients cannot see.
    if any(measure.when or measure.until for measure in compiled.measures) and solver.supports(ensemble, best, local):
        options.progress("probing around the plan")
        options.methods_run.append(solver.name)
        best = solver.solve(ensemble, best, local).evaluation
    return LocalResult(postprocess(ensemble, best, options.tolerance), converged)


def _grid_warnings(compiled: CompiledProblem) -> list[Notice]:
    """A warning for each control without a step, since no time is refined under uncertainty."""
    discrete = [rule.name for rule in dwell_rules(compiled)]
    warnings = []
    for name in compiled.free_controls:
        if "step" not in compiled.controls[name].numbers:
            pieces = "about 60" if name in discrete else _FREE_PIECES
            message = (
                f"Under uncertainty, {name} changes only on a grid of {pieces} pieces, so a finer schedule may do a "
                "little better. Give it a step to choose the grid."
            )
            warnings.append(Notice(code=Code.COARSE_SCHEDULE, message=message, data={"control": name}))
    return warnings
