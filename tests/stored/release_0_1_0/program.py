"""A user's program for policyopt 0.1.0. It must run unchanged in every later release, in an empty folder.

Its numbers come from the SIR model's closed forms, or from its own input.
"""

import json
import math
from pathlib import Path

import policyopt

problem = policyopt.Problem(
    horizon=60,
    aftermath=600,
    model=policyopt.Model(use="sir", parameters={"beta": 0.5, "gamma": 0.25, "I0": 0.01}),
    costs={"infections": "integral(infection)"},
    policies={
        "once": policyopt.Policy(
            choose={"day": policyopt.Decision(min=0, max=40)},
            measures={"lockdown": policyopt.Measure(start="day", duration=20, set={"u": 0.5})},
        ),
        "steps": policyopt.Policy(controls={"u": policyopt.Control(min=0, max=0.5, step=20)}),
    },
)
messages = []
best = policyopt.solve(problem, policy="once", seed=1, tolerance=1e-5, trials=8, jobs=None, progress=messages.append)
assert (best.status, best.check.passed, best.seed, best.tolerance) == ("solved", True, 1, 1e-5)
assert {type(message) for message in messages} == {str}
assert [(switch.measure, round(switch.off - switch.on, 6)) for switch in best.switches] == [("lockdown", 20)]
assert len(best.trajectory.times) == len(best.trajectory["I"])
assert policyopt.simulate(problem, set={"day": best.decisions["day"] + 7}).objective > best.objective

# With no policy, the final-size relation of Kermack and McKendrick holds: log(S0 / S) = R0 * (1 - S).
susceptible = 0.99 - best.baseline.objective
assert math.isclose(math.log(0.99 / susceptible), 2 * (1 - susceptible), rel_tol=1e-6)
assert math.isclose(best.baseline_trajectory["S"][-1], susceptible, rel_tol=1e-6)
assert math.isclose(policyopt.analyze(problem, policy="none").R0, 0.5 / 0.25)

# The lockdown lowers infections at no cost, so the schedule that keeps it on longest is no worse than nothing.
comparison = policyopt.compare(problem, policy=["steps"])
assert [standing.policy for standing in comparison.standings] == ["steps", "none"]
assert comparison.result("none").objective > comparison.result("steps").objective
sweep = policyopt.sweep(problem, policy="none", vary={"beta": [0.4, 0.5]})
assert [point.varied for point in sweep.results] == [{"beta": 0.4}, {"beta": 0.5}]

assert json.loads(best.to_json()) == best.to_dict()
assert "lockdown" in policyopt.describe(best)
assert hasattr(policyopt.plot(best), "savefig")
files = {"result.json", "schedule.csv", "trajectories.csv", "doing_nothing.csv", "figure.png", "report.html"}
assert files <= {Path(path).name for path in policyopt.save(best, "out")}
assert policyopt.load_result("out").decisions == best.decisions
policyopt.save(problem.with_values({"beta": 0.4}).replace(horizon=100), "problem.toml")
assert policyopt.load("problem.toml").horizon == 100
assert policyopt.load_model("problem.toml").parameters["beta"] == 0.4
assert "hospital_cap" in policyopt.examples()

key = None
try:
    policyopt.load({"horizon": -1, "model": {"use": "sir"}})
except policyopt.ProblemError as error:
    key = error.key
assert key == "horizon"

# Words that a later release may want for itself stay free for a user's parameters.
WORDS = "at during mean sum window regions chance random discount days value step tanh floor"
for name in WORDS.split():
    policyopt.load({"horizon": 10, "model": {"use": "sir", "parameters": {name: 2.0, "beta": f"0.1 * {name}"}}})
