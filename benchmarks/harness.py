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
    error: float
    """Of the objective, relatively; negative where it is below the best known."""
    violation: float

    def within(self, error: float, violation: float) -> bool:
        return self.error <= error and self.violation <= violation


@cache
def interpreter(contender: str) -> Path | None:
    """A peer's own environment, made on first use. None if it cannot be made."""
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


def measured(contender: str, most_seconds: int = 600, **arguments: Any) -> dict[str, Any]:
    """The contender's answer and cost, or a `failure`. The limit is in CPU time, for each of its processes."""
    if (python := interpreter(contender)) is None:
        return {"failure": "could not be installed"}
    script = HERE / "contenders" / f"with_{contender}.py"
    command = ["sh", "-c", f'ulimit -c 0; ulimit -S -t {most_seconds}; exec "$@"', "sh", python, script]
    done = subprocess.run([*command, json.dumps(arguments)], capture_output=True, text=True, check=False)
    answer = {"failure": f"crashed: {done.stderr.strip().rpartition(chr(10))[2][:80]}"}
    with suppress(ValueError, IndexError):
        answer = json.loads(done.stdout.splitlines()[-1])
    if done.returncode == -signal.SIGXCPU or ("failure" in answer and answer.get("seconds", 0) > 0.95 * most_seconds):
        return {"failure": f"over {most_seconds} s", "too_slow": True}
    return answer


def judged(name: str, policy: str, values: dict[str, float], answer: dict[str, Any], best_known: float) -> Verdict:
    """By the reference simulator. Of several readings of a schedule, the one nearest to passing counts."""
    compiled, verdicts = compiled_problem(policyopt.load(PROBLEMS / f"{name}.toml").with_values(values), policy), []
    for reading in answer.get("readings", [{}]):
        controls = {
            key: Schedule(tuple(times), tuple(np.clip(held, *compiled.control_bounds(key, {})[:2]).tolist()))
            for key, (times, held) in reading.items()
        }
        figures = replay_plan(compiled, compiled.plan(answer.get("decisions", {}), controls)).figures
        excesses = (own.value / own.limit - 1 for own in figures.constraints.values())
        verdicts.append(Verdict(figures.objective / best_known - 1, max([0.0, *excesses])))
    return min(verdicts, key=shortfall)


def shortfall(verdict: Verdict) -> float:
    """A broken constraint buys a lower objective, so the two are weighed alike once the verdict is not a pass."""
    return 0.0 if verdict.within(1e-4, 1e-6) else max(verdict.error, verdict.violation)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
