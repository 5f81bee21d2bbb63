"""rockit: direct collocation of degree 4, with the cap at every node.

`grid="inf"` would hold the cap between the nodes too, but is conservative and several times as slow to set up.
"""

import casadi as ca
import numpy as np
from control_problems import control_problem
from meter import report
from rockit import DirectCollocation, Ocp


def solve(name, values, intervals):
    """Solve a control problem on an even mesh. Returns its schedules as `readings`, or a `failure`."""
    problem = control_problem(name, **values)
    times = np.linspace(0, problem.horizon, intervals + 1)
    guess, middle = problem.first_guess(times)
    scales, ocp = problem.scales(guess), Ocp(T=problem.horizon)
    sizes = ca.DM(scales[:-1])
    x, u = ocp.state(sizes.numel(), scale=sizes), [ocp.control() for _ in middle]
    rates, cost = problem.rates(ca.vertsplit(x), u)
    ocp.set_der(x, ca.vcat(rates), scale=sizes)
    ocp.subject_to(ocp.at_t0(x) == ca.DM(problem.initial), scale=sizes)
    ocp.subject_to(x >= 0, scale=sizes, include_first=False)
    ocp.set_initial(x, ca.interpolant("guess", "linear", [times], guess[:-1].T.ravel())(ocp.t))
    for control, (low, high), value in zip(u, problem.controls.values(), middle, strict=True):
        ocp.subject_to(low <= (control <= high))
        ocp.set_initial(control, value)
    if problem.cap:
        ocp.subject_to(x[1] <= problem.cap, grid="integrator_roots", scale=problem.cap)
    if problem.budget:
        ocp.subject_to(ocp.integral(u[0]) <= problem.budget)
    ocp.add_objective(ocp.integral(cost) / scales[-1])
    ocp.method(DirectCollocation(N=intervals))
    ocp.solver("ipopt", {"expand": True, "print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}})
    try:
        solution = ocp.solve()
    except RuntimeError:
        return {"failure": ocp.non_converged_solution.stats["return_status"]}
    optimal = (solution.sample(control, grid="control")[1][:-1].tolist() for control in u)
    return {
        "readings": [{key: [times.tolist(), pieces] for key, pieces in zip(problem.controls, optimal, strict=True)}]
    }


if __name__ == "__main__":
    ca.load_nlpsol("ipopt")
    report(solve)
