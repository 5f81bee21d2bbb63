"""Single steps by SciPy's solvers, with the error kept relative to each compartment.

Steps are explicit (DOP853) until the model proves stiff, and then implicit (Radau IIA). See Hairer, Nørsett and Wanner,
Solving Ordinary Differential Equations I, 1993, and Hairer and Wanner, volume II, 1996.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import DOP853, DenseOutput, Radau
from scipy.sparse import csc_matrix

from policyopt.problem.arrays import Array
from policyopt.simulation.reference.state import State

ROUND_OFF = 2e-15
"""The round-off in a term, as a share of its size: about ten machine epsilons."""

_SMALLEST = 1e-250
_TIGHTEST = 3e-14
"""SciPy refuses a relative tolerance below 100 machine epsilons."""
_STEPS_BETWEEN_CHECKS = 100
_SPARSE_FROM = 100
_WORTH_IMPLICIT = 2_000
"""With fewer explicit steps than this left to take, stiffness is not tested."""


class Step(NamedTuple):
    """An accepted step, with the state at its end and its dense output."""

    start: float
    end: float
    y: Array
    dense: DenseOutput

    def at(self, time: float) -> Array:
        return self.y if time == self.end else self.dense(time)


class Stepper:
    """Takes adaptive steps, and keeps the step size and the choice of method from one segment to the next."""

    def __init__(self, state: State, rtol: float) -> None:
        self.state, self.rtol = state, max(rtol, _TIGHTEST)
        self.atol = np.full(len(state.y), _SMALLEST)
        """The absolute error allowed in each compartment on the latest step."""
        self._filling = np.zeros(len(state.y))
        """The scale that stands in for the value of a compartment that is still empty."""
        self._sizes = tuple(map(state.graph.size, state.rates))
        self._length = 1e-4 * state.system.compiled.end
        self._solver: Any = None
        self._stiff = False
        self._steps, self._covered = 0, 0.0
        """The number and the total size of the steps since the method was last chosen."""
        self._explicit_step = 0.0
        # The eigenvalues of a large model cost as much as many steps.
        self._wait = self._least_wait = max(_STEPS_BETWEEN_CHECKS, len(state.y) ** 2 // 500)

    def error_allowance(self) -> Array:
        """How far below 0 error alone may take each compartment. One that is yet to fill swings within a step."""
        return np.asarray(100 * self.atol + self._filling)

    def restart(self, bound: float) -> None:
        """Begin a segment that ends at `bound` at the latest."""
        state, system = self.state, self.state.system
        self._bound = bound
        self._solver = None
        self._rates, self._noise = state.graph.program(state.rates), state.graph.program(self._sizes)
        # A brief spike in a formula of t could fall between the stages of a long step.
        steps = 200 if system.time in self._rates.inputs_used else 20
        self._longest = min([system.compiled.end / steps, *state.history.lags])
        if not state.y.all():
            # No step is short enough to give a small relative error far down a chain of empty compartments.
            occupied = np.abs(state.y[state.y != 0]) if state.y.any() else np.ones(1)
            self._filling[state.y == 0] = max(1e-12 * occupied.min(), 1e-30 * occupied.max())

    def step(self) -> Step | None:
        """The next step from the present state, or None if the solver can go no further."""
        state = self.state
        if self._steps == (_STEPS_BETWEEN_CHECKS if self._stiff else self._wait):
            self._choose_method()
        length = min(self._length, self._longest, self._bound - state.time)
        self._set_atol(length)
        try:
            if self._solver is None or self._solver.y is not state.y:
                self._solver = self._new_solver(length)
            solver = self._solver
            solver.atol = self.atol
            solver.step()
        except (ValueError, RuntimeError):  # the implicit method's matrix is not finite, or is singular
            return None
        if solver.status == "failed" or not np.isfinite(solver.y).all():
            return None
        cut_short = solver.t == self._bound and length < self._length
        self._length = max(solver.h_abs, self._length if cut_short else 0.0)
        self._steps += 1
        self._covered += self._length
        return Step(state.time, float(solver.t), solver.y, solver.dense_output())

    def _choose_method(self) -> None:
        """Switch to the implicit method if the model is stiff, and back if its steps prove the shorter.

        They often are down a long chain of stages. Each return doubles the wait before the next test.
        """
        mean_step = self._covered / self._steps
        self._steps, self._covered = 0, 0.0
        if not self._stiff:
            if self._is_stiff():
                self._stiff, self._solver = True, None
                self._explicit_step = mean_step
        elif mean_step < self._explicit_step:
            self._stiff, self._solver = False, None
            self._wait *= 2
        else:
            self._wait = self._least_wait

    def _set_atol(self, length: float) -> None:
        """Set the absolute tolerance to the round-off that the rates can add in a step of this length."""
        state = self.state
        self._filling[np.abs(state.y) > self._filling] = 0.0
        noise = np.array(state.evaluate(self._noise, state.time, state.y))
        noise[~np.isfinite(noise)] = 0.0
        self.atol = _SMALLEST + self.rtol * self._filling + ROUND_OFF * length * noise

    def _new_solver(self, length: float) -> Any:
        method: Any = Radau if self._stiff else DOP853
        # Radau's error estimate is of order 3 and its steps of order 5, so it is given some slack.
        options = {"rtol": 10 * self.rtol, "jac": self._radau_jacobian} if self._stiff else {"rtol": self.rtol}
        start = (partial(self.state.evaluate, self._rates), self.state.time, self.state.y, self._bound)
        return method(*start, first_step=length, max_step=self._longest, atol=self.atol, **options)

    def _radau_jacobian(self, time: float, y: Array) -> Any:
        """The Jacobian, as a sparse matrix where that pays."""
        matrix = self._jacobian(time, y)
        sparse = len(y) >= _SPARSE_FROM and np.count_nonzero(matrix) < 0.1 * matrix.size
        return csc_matrix(matrix) if sparse else matrix

    def _jacobian(self, time: float, y: Array) -> Array:
        """The Jacobian of the rates by complex steps, which stay exact for compartments of any size.

        Squire and Trapp, SIAM Review, 1998.
        """
        nudges = 1e-20 * np.maximum(np.abs(y), 1e-200)
        points: Any = np.tile(np.array(self.state.point(time, y), complex)[:, None], len(y))
        points[1 : 1 + len(y)] += 1j * np.diag(nudges)
        return np.asarray(np.nan_to_num(self._rates.over(points).imag / nudges, posinf=0.0, neginf=0.0))

    def _is_stiff(self) -> bool:
        """Whether the fastest decay, and not the solution's own time scale, is what makes the steps many."""
        state = self.state
        if state.system.compiled.end - state.time < _WORTH_IMPLICIT * self._length:
            return False
        fastest = -np.linalg.eigvals(self._jacobian(state.time, state.y)).real.min()
        return bool(fastest * min(self._length, self._longest) > 1)
