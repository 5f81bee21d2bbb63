"""A bilevel search, for decisions that shape the problem itself."""

from dataclasses import replace

from policyopt.io.study_key import search_key
from policyopt.optimize.local.nelder_mead import nelder_mead
from policyopt.optimize.options import SolveOptions
from policyopt.optimize.space import Decisions, Space, continuous_space
from policyopt.optimize.strategies.base import Optimize, OptimizeResult, Strategy
from policyopt.optimize.strategies.global_search import global_search
from policyopt.optimize.structure import outer_decisions
from policyopt.problem.compiled import with_fixed
from policyopt.problem.errors import ProblemError
from policyopt.problem.progress import silent
from policyopt.simulation.base import Evaluation, Simulator


class NestedSearch(Strategy):
    """Searches the outer decisions, with a whole solve of the rest for each value that it tries."""

    needs_postprocessing = False

    def applies(self, simulator: Simulator) -> bool:
        return bool(outer_decisions(simulator.compiled))

    def search(self, simulator: Simulator, options: SolveOptions, optimize: Optimize) -> OptimizeResult:
        compiled = simulator.compiled
        outer = outer_decisions(compiled)
        space = Space(compiled.decisions, outer)
        optima: dict[tuple[float, ...], OptimizeResult] = {}
        errors: list[ProblemError] = []

        def solve_inner(decisions: Decisions) -> Evaluation:
            fixed = {name: decisions[name] for name in outer}
            key = tuple(fixed.values())
            if key not in optima:
                options.progress(f"solving with {', '.join(f'{name} = {value:g}' for name, value in fixed.items())}")
                inner = replace(options, trials=None, storage=None, progress=silent, methods_run=[])
                try:
                    optima[key] = optimize(simulator.for_problem(with_fixed(compiled, fixed)), inner)
                except ProblemError as error:  # such as a max below the min: no plan there, but elsewhere perhaps
                    errors.append(error)
                    optima[key] = OptimizeResult(Evaluation.unrunnable(replace(compiled, controls={}).plan(fixed)), "")
            return optima[key].evaluation

        name = search_key(compiled, options.seed, options.tolerance)
        scan, trials = 4 + 4 * len(space), options.trials or 8
        best = global_search(lambda choices: list(map(solve_inner, choices)), space, scan, trials, options, name)[0]
        if errors and not best.ran:
            raise errors[0]
        continuous = continuous_space(space.ranges)
        if len(continuous) and best.ran:
            nelder_mead(solve_inner, continuous, best, options.tolerance, size=0.05, evaluations=16)
        optimum = min(optima.values(), key=lambda inner: inner.evaluation.rank)
        return replace(optimum, method=f"{optimum.method}, inside a search over {', '.join(outer)}")
