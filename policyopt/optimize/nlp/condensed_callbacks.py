"""A condensed program shown to IPOPT, through callbacks."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import casadi as ca
import numpy as np

from policyopt.optimize.nlp.condensed import Condensed
from policyopt.problem.arrays import Array

_MOST_FAILURES = 3
"""Trial points without nodes. They show that a wave has moved to where the intervals are too long for it."""


class CondensedNLP:
    # Long steps along negative curvature need a perturbation that is only just large enough.
    options: ClassVar[dict[str, Any]] = {"mumps_pivot_order": 0, "perturb_inc_fact": 3, "perturb_dec_fact": 0.25}

    def __init__(self, program: Condensed) -> None:
        self._program, self.free, self.rows = program, program.free, program.rows
        self._raised: list[BaseException] = []
        height, size, (columns, rows) = len(self.rows), len(self.free), np.nonzero(program.pattern().T)
        dense, triangle = ca.Sparsity.dense, np.tri(size, dtype=bool)
        pattern = ca.Sparsity(height, size, np.searchsorted(columns, np.arange(size + 1)).tolist(), rows.tolist())
        stated = [
            (program.values, [size], dense(1 + height)),
            (lambda at: program.slopes(at)[0], [size], dense(size)),
            (lambda at: program.slopes(at)[1 + rows, columns], [size], pattern),
            (lambda *at: program.curvatures(*at)[triangle], [size, 1 + height], ca.Sparsity.upper(size)),
            (lambda *_: program.failures >= _MOST_FAILURES, [size, 1, height, size, height, 0], dense(1)),
        ]
        self._kept = value, gradient, jacobian, hessian, stop = [_Callback(*own, self._raised) for own in stated]
        x, p, weight, multipliers = (ca.MX.sym("input", length) for length in (size, 0, 1, height))
        (f, g), weights = ca.vertsplit(value(x), [0, 1, 1 + height]), ca.vertcat(weight, multipliers)
        self.problem = {"x": x, "p": p, "f": f, "g": g}
        self.functions = {
            "grad_f": ca.Function("nlp_grad_f", [x, p], [f, gradient(x)]),
            "jac_g": ca.Function("nlp_jac_g", [x, p], [g, jacobian(x)]),
            "hess_lag": ca.Function("nlp_hess_l", [x, p, weight, multipliers], [hessian(x, weights)]),
            "iteration_callback": stop,
        }

    @property
    def lost(self) -> bool:
        """Whether IPOPT was told to stop."""
        return self._program.failures >= _MOST_FAILURES

    def parameters(self) -> Array:
        self._program.forget()
        return np.zeros(0)

    def point(self, variables: Array) -> Array:
        if self._raised:
            raise self._raised.pop()
        return self._program.point(variables)


class _Callback(ca.Callback):  # type: ignore[misc]
    """CasADi would take an exception, even Ctrl-C, for a point without a value. So it is kept, to be raised later."""

    def __init__(
        self, function: Callable[..., Any], sizes: Sequence[int], pattern: ca.Sparsity, raised: list[BaseException]
    ) -> None:
        ca.Callback.__init__(self)
        self._function, self._sizes, self._pattern, self._raised = function, sizes, pattern, raised
        self.construct("callback", {})

    def get_n_in(self) -> int:
        return len(self._sizes)

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._sizes[index])

    def get_sparsity_out(self, index: int) -> ca.Sparsity:
        return self._pattern

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        try:
            if not self._raised and results[0]:
                np.frombuffer(results[0])[:] = self._function(*(np.frombuffer(own or b"") for own in arguments))
        except BaseException as error:
            self._raised.append(error)
        return len(self._raised)
