"""The control problems of tests/problems as plain functions, for the peers. R affects nothing, so it is left out."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp


class ControlProblem(NamedTuple):
    """An optimal control problem with a running cost, and at most a cap and a budget."""

    horizon: float
    initial: list[float]
    controls: dict[str, tuple[float, float]]
    rates: Callable
    """(states, controls) -> the states' rates, and the cost's."""
    cap: float | None = None
    """On the second state."""
    budget: float | None = None
    """On the integral of the first control."""

    def first_guess(self, times):
        """The states and the cost so far, a row each, and the controls that give them: all at mid-range."""
        middle = [sum(bounds) / 2 for bounds in self.controls.values()]

        def rates(_, y):
            states, cost = self.rates(y[:-1], middle)
            return [*states, cost]

        run = solve_ivp(rates, (0, self.horizon), [*self.initial, 0], t_eval=times, rtol=1e-6, atol=1e-14)
        return run.y, middle

    def scales(self, guess):
        """The size of each state and of the cost: its largest value in the guess, or its cap."""
        sizes = np.abs(guess).max(axis=1)
        sizes[1] = self.cap or sizes[1]
        return sizes


def sir(horizon, beta, gamma, seed, highest, cost, **limits):
    """The SIR model in S and I, where u up to `highest` cuts transmission. `cost` takes the incidence and u."""

    def rates(x, u):
        infection = beta * (1 - u[0]) * x[0] * x[1]
        return [-infection, infection - gamma * x[1]], cost(infection, u[0])

    return ControlProblem(horizon, [1 - seed, seed], {"u": (0, highest)}, rates, **limits)


def tuberculosis(x, u):
    """The rates of the two-strain model in Betts, Practical Methods for Optimal Control, and of its cost."""
    (S, T, L1, I1, L2, I2), N, m = x, 30000, 0.0143
    a, c, w = 13 * I1 / N, 0.029 * I2 / N, 1 - u[1]
    rates = [
        m * N - (a + c + m) * S,
        2 * u[0] * L1 + (1 - 0.5 * w) * I1 - (a + c + m) * T,
        a * (S + T) + 0.4 * w * I1 - (m + 0.5 + 2 * u[0] + c) * L1,
        0.5 * L1 - (m + 1) * I1,
        0.1 * w * I1 + c * (S + L1 + T) - (m + 1) * L2,
        L2 - m * I2,
    ]
    return rates, L2 + I2 + 25 * u[0] ** 2 + 250 * u[1] ** 2


def control_problem(name: str, I0: float = 1e-6) -> ControlProblem:
    """The problem of this name in tests/problems."""
    effort = dict.fromkeys(("u1", "u2"), (0.05, 0.95))
    return {
        "flatten": sir(100, 0.5, 0.25, 0.01, 0.5, lambda _, u: u, cap=0.1),
        "hospital_cap": sir(365, 0.3, 0.1, I0, 0.7, lambda new, u: new + 0.02 * u**2, cap=0.05),
        "lockdown_budget": sir(100, 0.5, 0.25, 0.01, 0.5, lambda new, _: new, budget=10),
        "tuberculosis": ControlProblem(5, [19000, 250, 9000, 1000, 500, 250], effort, tuberculosis),
        "rebound": sir(200, 0.5, 0.25, 1e-6, 0.7, lambda new, u: new + 0.004 * u),
    }[name]
