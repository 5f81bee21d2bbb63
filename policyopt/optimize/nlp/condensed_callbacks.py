"""The reduced-space form of a program: IPOPT sees only the variables that condensing leaves."""

from typing import Any, ClassVar

import casadi as ca
import numpy as np

from policyopt.optimize.nlp.callback import Callback, stop_callback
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
        ]
        # CasADi does not keep a callback alive.
        self._callbacks = [Callback(*signature, self._raised) for signature in signatures]
        value, gradient, jacobian, hessian = self._callbacks
        stop = stop_callback(size, height, self._raised, lambda: condensed.failures >= _MAX_FAILURES)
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
