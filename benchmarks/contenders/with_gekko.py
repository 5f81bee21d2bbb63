"""GEKKO: simultaneous dynamic optimisation (IMODE 6) on this machine, with three nodes an interval."""

import numpy as np
from gekko import GEKKO
from meter import report
from stated import stated


def solve(name, values, intervals):
    problem, model = stated(name, **values), GEKKO(remote=False)
    model.time = times = np.linspace(0, problem.horizon, intervals + 1)
    guess, middle = problem.first_guess(times)
    scales = problem.scales(guess)
    scaled = [model.Var(value=run / scale, lb=0) for run, scale in zip(guess, scales, strict=True)]
    ranges = zip(middle, problem.controls.values(), strict=True)
    u = [model.MV(value, *bounds, fixed_initial=False) for value, bounds in ranges]
    for control in u:
        control.STATUS, control.DCOST = 1, 0
    rates, cost = problem.rates([own * scale for own, scale in zip(scaled[:-1], scales, strict=False)], u)
    model.Equations([own.dt() == rate / scale for own, rate, scale in zip(scaled, [*rates, cost], scales, strict=True)])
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
    found = (list(control.value)[:-1] for control in u)
    return {"readings": [{key: [times.tolist(), own] for key, own in zip(problem.controls, found, strict=True)}]}


if __name__ == "__main__":
    report(solve)
