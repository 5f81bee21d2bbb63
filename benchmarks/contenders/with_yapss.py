"""yapss: Legendre-Gauss-Radau segments of four points, with exact second derivatives."""

import numpy as np
from control_problems import control_problem
from meter import report
from numpy.polynomial import Legendre, Polynomial
from yapss import Problem

POINTS, READ_IN = 4, 2400


def solve(name, values, intervals):
    """Solve a control problem on an even mesh. Returns its schedules as `readings`, or a `failure`."""
    problem = control_problem(name, **values)
    times = np.linspace(0, problem.horizon, intervals + 1)
    guess, middle = problem.first_guess(times)
    scales, count = problem.scales(guess), 2 if problem.budget else 1
    ocp = Problem(name=name, nx=[len(problem.initial)], nu=[len(middle)], nq=[count])

    def objective(arg):
        arg.objective = arg.phase[0].integral[0]

    def continuous(arg):
        phase = arg.phase[0]
        rates, cost = problem.rates(phase.state, phase.control)
        phase.dynamics[:], phase.integrand[:] = rates, [cost, phase.control[0]][:count]

    ocp.functions.objective, ocp.functions.continuous = objective, continuous
    bound(ocp.bounds.phase[0], problem)
    first, scale, mesh = ocp.guess.phase[0], ocp.scale.phase[0], ocp.mesh.phase[0]
    first.time, first.state, first.control = times, guess[:-1], np.outer(middle, np.ones(len(times)))
    first.integral = scale.integral = [scales[-1], middle[0] * problem.horizon][:count]
    scale.state = scale.dynamics = scales[:-1]
    scale.time, ocp.scale.objective = problem.horizon, scales[-1]
    mesh.collocation_points, mesh.fraction = intervals * (POINTS,), intervals * (1 / intervals,)
    ocp.spectral_method, ocp.derivatives.method, ocp.derivatives.order = "lgr", "auto", "second"
    ocp.ipopt_options.print_level, ocp.ipopt_options.sb = 0, "yes"
    solution = ocp.solve()
    if solution.nlp_info.ipopt_status not in (0, 1):
        return {"failure": f"IPOPT status {solution.nlp_info.ipopt_status}"}
    optimal = dict(zip(problem.controls, solution.phase[0].control, strict=True))
    return {
        "readings": [{key: read(times, nodal) for key, nodal in optimal.items()} for read in (by_weights, by_curves)]
    }


def bound(bounds, problem):
    """Set the phase's bounds on times, states, controls and the budget."""
    bounds.initial_time.lower = bounds.initial_time.upper = 0
    bounds.final_time.lower = bounds.final_time.upper = problem.horizon
    bounds.initial_state.lower[:] = bounds.initial_state.upper[:] = problem.initial
    bounds.control.lower[:], bounds.control.upper[:] = zip(*problem.controls.values(), strict=True)
    bounds.state.lower[:] = 0
    if problem.cap:
        bounds.state.upper[1] = problem.cap
    if problem.budget:
        bounds.integral.upper[1] = problem.budget


def means(edges):
    """From a segment's values to the integrals of their polynomial between the edges, on a segment of length 1."""
    nodes = (np.sort((Legendre.basis(POINTS) + Legendre.basis(POINTS - 1)).roots()) + 1) / 2
    bases = (Polynomial.fit(nodes, row, POINTS - 1).integ() for row in np.eye(POINTS))
    return np.array([np.diff(basis(edges)) for basis in bases])


def by_weights(times, values):
    """Each value holds for as long as its quadrature weight."""
    lengths = np.outer(np.diff(times), means(np.array([0, 1]))).ravel()
    return [[0, *np.cumsum(lengths)[:-1].tolist(), times[-1]], values.tolist()]


def by_curves(times, values):
    """The method's own polynomials, averaged over short pieces."""
    parts = max(READ_IN // (len(times) - 1), 1)
    pieces = (values.reshape(-1, POINTS) @ means(np.linspace(0, 1, parts + 1)) * parts).ravel()
    return [np.linspace(0, times[-1], len(pieces) + 1).tolist(), pieces.tolist()]


if __name__ == "__main__":
    report(solve)
