"""The studies that are stored in this folder. Run as a script under policyopt 0.1.0, it writes their SQL dumps."""

import sqlite3
import tempfile
from contextlib import closing
from functools import partial
from pathlib import Path

import policyopt

FOLDER = Path(__file__).parent
DECAY = {
    "horizon": 1,
    "model": {"parameters": {"k": 1, "u": 0}, "compartments": {"X": 1}, "flows": {"out": "X -> : k * u * X"}},
    "costs": {"left": "final(X)", "effort": "integral(u^2)"},
}
MEASURE = {"choose": {"u0": [0.1, 1]}, "measures": {"all": {"set": {"u": "u0"}}}}
CONTROL = {"controls": {"u": {"min": 0.1, "max": 1, "step": 0.5}}}


def decay(policy):
    return policyopt.load(DECAY | {"policies": {"only": policy}})


STUDIES = {
    "sweep": partial(policyopt.sweep, decay(MEASURE), vary={"k": [1, 1.5, 2]}),
    "sweep_hold": partial(policyopt.sweep, decay(CONTROL), vary={"k": [1.5, 2]}, hold=True, seed=3),
    "frontier": partial(policyopt.frontier, decay(MEASURE), points=4),
    "sensitivity": partial(policyopt.sensitivity, decay(CONTROL), parameters="k", late=0.25),
}

if __name__ == "__main__":
    for name, study in STUDIES.items():
        with tempfile.TemporaryDirectory() as scratch:
            path = Path(scratch) / "study.db"
            study(storage=path)
            with closing(sqlite3.connect(path)) as database:
                lines = [line.rstrip() for statement in database.iterdump() for line in statement.splitlines()]
        (FOLDER / f"{name}.sql").write_text("\n".join(lines) + "\n", encoding="utf-8")
