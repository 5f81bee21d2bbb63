"""A search keeps the name under which policyopt 0.1.0 stored it, and so resumes.

Each expected name is what `stored_name` returned for its problem under release 0.1.0. Never update one: if it
changes, users' stored searches are silently begun again.
"""

import math
import sqlite3
from contextlib import closing

import optuna
import pytest
from optuna.trial import TrialState
from stored.search_0_1_0.record import DUMP, FINISHED, PROBLEM, TRIALS

import policyopt
from policyopt.io.study_key import record

MODEL = {
    "parameters": {"k": 1, "u": 0, "v": 0},
    "compartments": {"X": 1, "Y": 0},
    "flows": {"decay": "X -> Y: k * (u + v) * X"},
}
COSTS = {"left": "final(X)", "effort": "integral(u^2)"}
STEADY = {"choose": {"a": [0, 1]}, "measures": {"act": {"set": {"u": "a"}}}}


def decay(policy=STEADY, model=None, **keys):
    """X decays into Y for one day, at a rate that the levers u and v set."""
    tables = {"horizon": 1, "model": MODEL | (model or {}), "costs": COSTS, "policies": {"p": policy}}
    return policyopt.load(tables | keys)


HISTORY = {"parameters": {"k": {"times": [0, 0.5], "values": [1, 2]}, "u": 0, "v": 0}}
TRANSFER = {"transfers": {"visitors": {"at": 0.5, "to": "X", "amount": 0.25}}}
ISOLATION = {
    "choose": {"a": [0, 0.5]},
    "measures": {"shelter": {"start": 0.25, "duration": 0.5, "isolate": {"from": "X", "to": "Y", "amount": "a"}}},
}
RULE = {
    "choose": {"on": {"min": 0.1, "max": 0.9, "log": True}},
    "measures": {
        "always": {"set": {"v": 1}},
        "act": {"when": "Y >= on", "until": "X <= 0.05", "scale": {"k": 2}, "ramp": 0.125, "ramp_shape": "linear"},
    },
}
FIXED_CONTROL = {"choose": {"a": [0, 1]}, "controls": {"u": {"times": [0, 0.5, 1], "values": ["a", "a / 2"]}}}
DISCRETE = {
    "choose": {"a": {"options": [0.25, 0.5]}, "n": {"min": 1, "max": 2, "integer": True}},
    "measures": {"act": {"every": 0.5, "duration": 0.25, "rounds": "n", "set": {"u": "a"}}},
}
NESTED = {"choose": {"top": {"options": [0.25, 0.5]}}, "controls": {"u": {"min": 0, "max": "top", "step": 0.5}}}
# The key holds a schedule: the first guess or, under uncertainty, the nominal optimum. Since v costs nothing, the
# optimum lies on its upper bound whatever the solver.
BESIDE_A_CONTROL = STEADY | {"controls": {"v": {"min": 0, "max": 0.5, "step": 0.5}}}
# The key holds the samples. A short table is its own samples, so no library's random numbers enter.
TABLE = {"table": {"k": [1, 1.5]}}
CHANCE = {"optimize": "nominal", "probability": 0.9}
LIMITS = {"most": "final(X) <= 0.7", "least": "integral(u) >= 0.1"}

SEARCHES = {
    "plain": (decay(), {}, "p-bf4ae13ef288"),
    "another seed": (decay(), {"seed": 3}, "p-37d71fdbf3cc"),
    "history": (decay(model=HISTORY), {}, "p-e78184c32434"),
    "transfer": (decay(model=TRANSFER), {}, "p-863b444eefec"),
    "aftermath and stop": (decay(aftermath=2, stop_when="X <= 0.5"), {}, "p-60b996cb43dd"),
    "isolation": (decay(ISOLATION), {}, "p-c4f7138310e5"),
    "switching rule": (decay(RULE), {}, "p-142ff1824e02"),
    "fixed control": (decay(FIXED_CONTROL), {}, "p-b6cea116ce78"),
    "constraints": (decay(constraints=LIMITS), {}, "p-568e54aa7d0d"),
    "options and whole numbers": (decay(DISCRETE), {}, "p-69c13b4220e3"),
    "nested": (decay(NESTED), {"tolerance": 1e-3}, "p-862718f9baec"),
    "beside a free control": (decay(BESIDE_A_CONTROL), {}, "p-f5aa5151cc0e"),
    "uncertainty": (decay(uncertainty=TABLE), {}, "p-a0b7b800dbd5"),
    "chance constraints": (decay(uncertainty=TABLE | CHANCE, constraints=LIMITS), {}, "p-204e065423f2"),
    "uncertainty and a free control": (decay(BESIDE_A_CONTROL, uncertainty=TABLE), {}, "p-761767cacb74"),
}


def stored_name(problem, options, path):
    """The name of the first study that a solve stores. Beside a free control, 0.1.0 went on to store a second."""
    policyopt.solve(problem, trials=1, storage=path, **options)
    return optuna.get_all_study_names(f"sqlite:///{path}")[0]


@pytest.mark.parametrize(("problem", "options", "name"), SEARCHES.values(), ids=SEARCHES)
def test_a_search_is_stored_under_the_name_that_0_1_0_gave_it(problem, options, name, tmp_path):
    assert stored_name(problem, options, tmp_path / "study.db") == name


def test_a_value_without_a_stored_form_is_refused():
    with pytest.raises(TypeError, match="a set has no place"):
        record("Context", names={"a"})


def trials_in(path, state):
    """The number, decision and score of each trial in this state, and whether it is a point of the scan."""
    study = optuna.load_study(study_name=None, storage=f"sqlite:///{path}")  # refused unless there is just one
    trials = study.get_trials(states=[state])
    return [(trial.number, trial.params["day"], trial.value, "scan" in trial.user_attrs) for trial in trials]


def test_a_search_that_was_interrupted_under_0_1_0_resumes_with_no_trial_lost_or_repeated(tmp_path):
    path = tmp_path / "study.db"
    with closing(sqlite3.connect(path)) as database:
        database.executescript(DUMP.read_text(encoding="utf-8"))
    before, cut_short = trials_in(path, TrialState.COMPLETE), trials_in(path, TrialState.RUNNING)
    assert sum(not from_scan for *_, from_scan in before) == FINISHED
    assert cut_short

    result = policyopt.solve(policyopt.load(PROBLEM), trials=TRIALS, storage=path)

    after = trials_in(path, TrialState.COMPLETE)
    assert after[: len(before)] == before
    assert len({day for _, day, _, _ in after}) == len(after) == len(before) + TRIALS - FINISHED
    assert trials_in(path, TrialState.FAIL) == cut_short
    # final(I) = exp(-0.1 (10 - day)) is 0.5 at the optimum, where the cost is 1.
    assert result.decisions["day"] == pytest.approx(10 - 10 * math.log(2), rel=1e-2)
    assert result.objective == pytest.approx(1, rel=1e-6)
