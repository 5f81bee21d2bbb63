"""The estimator: it knows the model's form, its own guesses, what has been applied, and the counts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from policyopt.problem.compiled import CompiledProblem, Schedule
from policyopt.problem.errors import ProblemError, located
from policyopt.problem.expressions.tree import evaluate
from policyopt.problem.problem import Problem, compiled_problem
from policyopt.problem.schema.fit import Estimate, LossName, Replan
from policyopt.studies.fit.curves import Predictions
from policyopt.studies.fit.loss import Loss
from policyopt.studies.fit.rows import Rows
from policyopt.studies.fit.search import LeastSquaresProblem, maximise_likelihood
from policyopt.studies.fit.unknowns import ParameterTransform, default_guess, with_unknowns
from policyopt.studies.mpc.history import with_history

_STARTS = 3
"""The starts of each fit. They are few, since there is a fit at every review."""


class Estimator:
    """Maximum-likelihood estimates of the unknown parameters, from all counts so far.

    It keeps only a problem with a guess in place of each unknown, so it cannot see their true values.
    """

    def __init__(self, problem: Problem, policy: str, replan: Replan, seed: int) -> None:
        compiled, key = compiled_problem(problem, policy), f"policies.{policy}.replan.estimate"
        priors = {name: _with_guess(estimate, compiled, f"{key}.{name}") for name, estimate in replan.estimate.items()}
        self._problem, self._unknowns = with_unknowns(problem, policy, priors, key)
        self._policy = policy
        self._loss: LossName = "negative-binomial" if replan.noise else "poisson"
        self._transform = ParameterTransform(self._unknowns)
        self._random = np.random.default_rng([seed, 1])  # a stream apart from the plant's
        self._values = {unknown.name: unknown.guess for unknown in self._unknowns}

    @property
    def estimates(self) -> dict[str, float]:
        """The latest estimates, under the user's names."""
        return {unknown.label: self._values[unknown.name] for unknown in self._unknowns}

    def prediction_model(self) -> CompiledProblem:
        """The problem at the latest estimates, as an ordinary one that does not re-plan."""
        return replace(compiled_problem(self._problem.with_values(self._values), self._policy), replans=False)

    def update(self, counts: Sequence[Rows], applied: Mapping[str, Schedule]) -> bool:
        """Fit to all counts so far, and say whether there were enough of them."""
        if sum(np.count_nonzero(series.values) for series in counts) <= len(self._values):
            return False
        compiled = compiled_problem(self._problem, self._policy)
        fixed_controls = {name: control for name, control in compiled.controls.items() if control.fixed}
        compiled = with_history(replace(compiled, controls=fixed_controls), applied)
        least_squares = LeastSquaresProblem(Predictions(compiled, counts, self._transform.names), self._transform)
        best = maximise_likelihood(least_squares, Loss.of(self._loss, counts), _STARTS, self._random)[0]
        self._values = self._transform.named(best.point)
        return True


def _with_guess(estimate: Estimate, compiled: CompiledProblem, key: str) -> Estimate:
    """The estimate with a guess that owes nothing to the true value."""
    scope = replace(compiled.dynamics.scope, constants=frozenset())
    with located(key):
        try:
            low, high, guess = (
                None if given is None else evaluate(scope.constant(given, "", date=True), {})
                for given in (estimate.min, estimate.max, estimate.guess)
            )
        except ProblemError:
            raise ProblemError("give the range and the guess as numbers; a formula could let the truth in") from None
    return estimate.replace(guess=default_guess(low or 0.0, high or 0.0) if guess is None else guess)
