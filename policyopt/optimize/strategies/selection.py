"""The table of strategies, and the search that selects one by the problem's structure."""

from dataclasses import replace

from policyopt.optimize.options import SolveOptions
from policyopt.optimize.postprocess import postprocess
from policyopt.optimize.strategies.base import Optimize, OptimizeResult, Strategy
from policyopt.optimize.strategies.controls import MultistartControls
from policyopt.optimize.strategies.decisions import DecisionSearch
from policyopt.optimize.strategies.mixed_integer.strategy import MixedInteger
from policyopt.optimize.strategies.nested import NestedSearch
from policyopt.optimize.strategies.sample_average import SampleAverage
from policyopt.optimize.structure import has_choices
from policyopt.simulation.base import Simulator


class FixedPlan(Strategy):
    """Evaluates the one plan of a policy that leaves nothing free."""

    def applies(self, simulator: Simulator) -> bool:
        return not has_choices(simulator.compiled)

    def search(self, simulator: Simulator, options: SolveOptions, optimize: Optimize) -> OptimizeResult:
        only = simulator.evaluate(simulator.compiled.plan())
        return OptimizeResult(only, "nothing to choose: the plan is fixed", is_global=True)


STRATEGIES = (NestedSearch(), SampleAverage(), FixedPlan(), DecisionSearch(), MixedInteger(), MultistartControls())
"""The first that applies is used."""


def optimize(simulator: Simulator, options: SolveOptions, strategy: Strategy | None = None) -> OptimizeResult:
    """Select a strategy, unless one is given; search; and post-process the best plan."""
    strategy = strategy or next(candidate for candidate in STRATEGIES if candidate.applies(simulator))
    optimum = strategy.search(simulator, options, optimize)
    if not strategy.needs_postprocessing:
        return optimum
    return replace(optimum, evaluation=postprocess(simulator, optimum.evaluation, options.tolerance))
