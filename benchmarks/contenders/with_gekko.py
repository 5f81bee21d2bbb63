"""GEKKO: simultaneous dynamic optimisation (IMODE 6) run locally, with three nodes an interval."""

import numpy as np
from control_problems import control_problem
from gekko import GEKKO
from meter import report


def solve(name, values, intervals):
    """Solve a control problem on an even mesh. Returns its schedules as `readings`, or a `failure`."""
    problem, model = control_problem(name, **values), GEKKO(remote=False)
    model.time = times = np.linspace(0, problem.horizon, intervals + 1)
    guess, middle = problem.first_guess(times)
    scales = problem.scales(guess)
    scaled = [model.Var(value=run / scale, lb=0) for run, scale in zip(guess, scales, strict=True)]
    ranges = zip(middle, problem.controls.values(), strict=True)
    u = [model.MV(value, *bounds, fixed_initial=False) for value, bounds in ranges]
    for control in u:
        control.STATUS, control.DCOST = 1, 0
    rates, cost = problem.rates([state * scale for state, scale in zip(scaled[:-1], scales, strict=False)], u)
    model.Equations(
        [state.dt() == rate / scale for state, rate, scale in zip(scaled, [*rates, cost], scales, strict=True)]
    )
    if problem.cap:
        scaled[1].UPPER = problem.cap / scales[1]
    if problem.budget:
        spent = model.Var(value=0, ub=problem.budget)
        model.Equation(spent.dt() == u[0])
    model.Minimize(scaled[-1] * model.Param(value=1.0 * (times == times[-1])))
    options = model.options
    options.IMODE, options.NODES, options.MV_TYPE, options.SOLVER = 6, 3, 0, 3
    options.MAX_ITER, options.OTOL, options.RTOL = 1000, 1e-8, 1e-8
    try:
        model.solve(disp=False)
    except Exception as error:  # GEKKO raises nothing narrower
        return {"failure": str(error).strip().splitlines()[0]}
    finally:
        model.cleanup()
    optimal = (list(control.value)[:-1] for control in u)
    return {
        "readings": [{key: [times.tolist(), pieces] for key, pieces in zip(problem.controls, optimal, strict=True)}]
    }


if __name__ == "__main__":
    report(solve)
