"""The reduced-space form of a program: IPOPT sees only the variables that condensing leaves."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import casadi as ca
import numpy as np

from policyopt.optimize.nlp.condensed import CondensedFunctions
from policyopt.problem.arrays import Array

_MAX_FAILURES = 3
"""Trial points whose states cannot be found. They show that fast dynamics have moved to stages too long for them."""


class CondensedNLP:
    """A condensed program as CasADi callbacks, with the attributes and methods of `SparseNLP`."""

    # Long steps along negative curvature need a perturbation that is only just large enough.
    options: ClassVar[dict[str, Any]] = {"mumps_pivot_order": 0, "perturb_inc_fact": 3, "perturb_dec_fact": 0.25}

    def __init__(self, condensed: CondensedFunctions) -> None:
        self._condensed, self.free, self.rows = condensed, condensed.free, condensed.rows
        self._raised: list[BaseException] = []
        height, size = len(self.rows), len(self.free)
        columns, rows = np.nonzero(condensed.pattern().T)
        pattern = ca.Sparsity(height, size, np.searchsorted(columns, np.arange(size + 1)).tolist(), rows.tolist())
        dense, triangle = ca.Sparsity.dense, np.tri(size, dtype=bool)
        # No callback refers to `self`: that cycle would keep the large arrays until the collector runs.
        signatures = [
            (condensed.values, [size], dense(1 + height)),
            (lambda at: condensed.jacobian(at)[0], [size], dense(size)),
            (lambda at: condensed.jacobian(at)[1 + rows, columns], [size], pattern),
            (lambda *at: condensed.hessian(*at)[triangle], [size, 1 + height], ca.Sparsity.upper(size)),
            (lambda *_: condensed.failures >= _MAX_FAILURES, [size, 1, height, size, height, 0], dense(1)),
        ]
        # CasADi does not keep a callback alive.
        self._callbacks = [_Callback(*signature, self._raised) for signature in signatures]
        value, gradient, jacobian, hessian, stop = self._callbacks
        x, p, weight, multipliers = (ca.MX.sym("input", length) for length in (size, 0, 1, height))
        f, g = ca.vertsplit(value(x), [0, 1, 1 + height])
        weights = ca.vertcat(weight, multipliers)
        self.problem = {"x": x, "p": p, "f": f, "g": g}
        self.functions = {
            "grad_f": ca.Function("nlp_grad_f", [x, p], [f, gradient(x)]),
            "jac_g": ca.Function("nlp_jac_g", [x, p], [g, jacobian(x)]),
            "hess_lag": ca.Function("nlp_hess_l", [x, p, weight, multipliers], [hessian(x, weights)]),
            "iteration_callback": stop,
        }

    def point(self, variables: Array) -> Array:
        """The value of every column, once a solve has ended. This raises whatever a callback caught during it."""
        self.aborted = self._condensed.failures >= _MAX_FAILURES
        self._condensed.failures = 0
        if self._raised:
            raise self._raised.pop()
        return self._condensed.point(variables)


class _Callback(ca.Callback):  # type: ignore[misc]
    """A NumPy function of vectors as a CasADi function.

    CasADi would take an exception, even Ctrl-C, for a point without a value. So it is kept, to be raised later.
    """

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
                np.frombuffer(results[0])[:] = self._function(*(np.frombuffer(buffer or b"") for buffer in arguments))
        except BaseException as error:
            self._raised.append(error)
        return len(self._raised)  # anything but 0 is a failure
