"""Running a contender in a fresh process, judging its answer, and writing tables."""

import json
import os
import signal
import subprocess
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import policyopt
from policyopt.optimize.replay import replay_plan
from policyopt.problem.compiled.plan import Schedule
from policyopt.problem.problem import compiled_problem

HERE = Path(__file__).resolve().parent
PROBLEMS = HERE.parent / "tests" / "problems"
ENVIRONMENTS = Path(os.environ.get("POLICYOPT_PEERS", HERE.parent / "build" / "peers"))
PEERS = {"yapss": "yapss", "gekko": "gekko", "rockit": "rockit-meco"}


class Verdict(NamedTuple):
    """An answer's relative error and worst relative violation of a constraint, in its replay."""

    error: float
    """Of the objective, relatively; negative where it is below the best known."""
    violation: float

    def within(self, error: float, violation: float) -> bool:
        return self.error <= error and self.violation <= violation


@cache
def interpreter(contender: str) -> Path | None:
    """The Python that runs a contender. A peer's environment is made on first use; None if that fails."""
    if contender not in PEERS:
        return Path(sys.executable)
    folder = ENVIRONMENTS / contender
    python, ready = folder / "bin" / "python", folder / "ready"
    if not ready.exists():
        try:
            subprocess.run([sys.executable, "-m", "venv", folder], check=True)
            subprocess.run([python, "-m", "pip", "install", "-q", PEERS[contender], "scipy"], check=True)
        except subprocess.CalledProcessError:
            return None
        ready.touch()
    return python


def version_of(peer: str) -> str:
    if (python := interpreter(peer)) is None:
        return f"{peer} (not installed)"
    code = f"from importlib.metadata import version; print(version({PEERS[peer]!r}))"
    return f"{peer} {subprocess.check_output([python, '-c', code], text=True).strip()}"


def measure(contender: str, most_seconds: int = 600, **arguments: Any) -> dict[str, Any]:
    """The contender's answer and cost, or a `failure`. The limit is in CPU time, for each of its processes."""
    if (python := interpreter(contender)) is None:
        return {"failure": "could not be installed"}
    script = HERE / "contenders" / f"with_{contender}.py"
    command = ["sh", "-c", f'ulimit -c 0; ulimit -S -t {most_seconds}; exec "$@"', "sh", python, script]
    process = subprocess.run([*command, json.dumps(arguments)], capture_output=True, text=True, check=False)
    last_error = process.stderr.strip().rpartition("\n")[2]
    answer = {"failure": f"crashed: {last_error[:80]}"}
    with suppress(ValueError, IndexError):
        answer = json.loads(process.stdout.splitlines()[-1])
    failed_at_the_limit = "failure" in answer and answer.get("seconds", 0) > 0.95 * most_seconds
    if process.returncode == -signal.SIGXCPU or failed_at_the_limit:
        return {"failure": f"over {most_seconds} s", "too_slow": True}
    return answer


def judge(name: str, policy: str, values: dict[str, float], answer: dict[str, Any], best_known: float) -> Verdict:
    """Replay an answer by the reference simulator. Of several readings of a schedule, the nearest to passing counts."""
    compiled = compiled_problem(policyopt.load(PROBLEMS / f"{name}.toml").with_values(values), policy)
    verdicts = []
    for reading in answer.get("readings", [{}]):
        controls = {
            key: Schedule(tuple(times), tuple(np.clip(pieces, *compiled.control_bounds(key, {})[:2]).tolist()))
            for key, (times, pieces) in reading.items()
        }
        figures = replay_plan(compiled, compiled.plan(answer.get("decisions", {}), controls)).figures
        excesses = (constraint.value / constraint.limit - 1 for constraint in figures.constraints.values())
        verdicts.append(Verdict(figures.objective / best_known - 1, max([0.0, *excesses])))
    return min(verdicts, key=shortfall)


def shortfall(verdict: Verdict) -> float:
    """How far a verdict is from passing. A broken constraint buys a lower objective, so the two weigh alike."""
    return 0.0 if verdict.within(1e-4, 1e-6) else max(verdict.error, verdict.violation)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
