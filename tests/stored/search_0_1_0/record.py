"""The search that is stored in this folder. Run as a script under policyopt 0.1.0, it writes the SQL dump."""

import sqlite3
import tempfile
from contextlib import closing, suppress
from pathlib import Path
from unittest.mock import patch

import optuna

import policyopt

DUMP = Path(__file__).parent / "interrupted.sql"
PROBLEM = {
    "horizon": 10,
    "model": {"parameters": {"u": 0}, "compartments": {"I": 1}, "equations": {"I": "-u * I"}},
    "costs": {"distance": "1 + (final(I) - 0.5)^2"},
    "policies": {"late": {"choose": {"day": [0, 10]}, "measures": {"m": {"start": "day", "set": {"u": 0.1}}}}},
}
TRIALS = 12
FINISHED = 5
"""The search is interrupted after this many trials: in the middle of its first batch of 8."""


class Interrupted(BaseException):
    """Ends the solve. Nothing catches it, so the rest of the batch stays in the database as running."""


def record(path):
    """Store the search at this path, and interrupt it."""
    tell, told = optuna.Study.tell, []

    def tell_until_interrupted(*arguments, **options):
        told.append(tell(*arguments, **options))
        if len(told) == FINISHED:
            raise Interrupted

    with patch.object(optuna.Study, "tell", tell_until_interrupted), suppress(Interrupted):
        policyopt.solve(policyopt.load(PROBLEM), trials=TRIALS, storage=path)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "study.db"
        record(path)
        with closing(sqlite3.connect(path)) as database:
            lines = [line.rstrip() for statement in database.iterdump() for line in statement.splitlines()]
    DUMP.write_text("\n".join(lines) + "\n", encoding="utf-8")
