"""The work behind the page. One thread does all of it, since CasADi and Matplotlib are not safe across threads."""

import shlex
import time
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal

import policyopt
from policyopt import Problem
from policyopt.web.wording import message_of

_WORKER = ThreadPoolExecutor(1, "policyopt")
_UNWATCHED = 90.0
"""Seconds after which a job whose page has gone gives way. A tab in the background may look only once a minute."""


@dataclass(frozen=True)
class Question:
    """Everything on which an answer depends."""

    command: Literal["solve", "compare", "frontier"]
    problem: Problem
    policies: tuple[str, ...]
    seed: int = 0
    costs: tuple[str, ...] = ()
    points: int | None = None


@dataclass(frozen=True)
class Outcome:
    """An answer with its text and its files, or else a message."""

    answer: Any = None
    text: str = ""
    files: dict[str, bytes] | None = None
    message: str = ""


class Job:
    _latest: "Job | None" = None

    def __init__(self, question: Question) -> None:
        self.question = question
        self._progress = "waiting for another calculation to finish"
        self._began = self._watched = time.monotonic()
        self._stopped = False
        self.future: Future[Outcome] = _WORKER.submit(self._run)
        Job._latest = self

    def progress(self) -> str:
        self._watched = time.monotonic()
        return f"{self._watched - self._began:.0f} s: {self._progress}"

    def stop(self) -> None:
        """It ends when the work next reports."""
        self._stopped = True

    def _report(self, message: str) -> None:
        abandoned = Job._latest is not self and time.monotonic() - self._watched > _UNWATCHED
        if self._stopped or abandoned:
            raise KeyboardInterrupt
        self._progress = message

    def _run(self) -> Outcome:
        try:
            self._report("starting")
            answer = self._answer()
            self._report("drawing the figure")
            with TemporaryDirectory() as folder:
                files = {path.name: path.read_bytes() for path in policyopt.save(answer, folder)}
            return Outcome(answer, policyopt.describe(answer), files | {"problem.toml": problem_file(self.question)})
        except KeyboardInterrupt:
            return Outcome(message="The calculation was stopped before it had an answer.")
        except Exception as error:
            return Outcome(message=message_of(error))

    def _answer(self) -> Any:
        asked = self.question
        options: dict[str, Any] = {"seed": asked.seed or None, "progress": self._report}
        if asked.command == "solve":
            return policyopt.solve(asked.problem, policy=asked.policies[0], **options)
        if asked.command == "compare":
            return policyopt.compare(asked.problem, policy=asked.policies, **options)
        return policyopt.frontier(
            asked.problem, policy=asked.policies, costs=asked.costs, points=asked.points, **options
        )


def problem_file(question: Question) -> bytes:
    """The problem, under the command that asks the same of it. The policy on screen comes first."""
    policies = question.problem.policies
    ordered = {name: policies[name] for name in (*question.policies, *policies) if name in policies}
    with TemporaryDirectory() as folder:
        text = policyopt.save(question.problem.replace(policies=ordered), Path(folder, "problem.toml"))[0].read_bytes()
    words = ["policyopt", question.command, "problem.toml"]
    words += [word for name in question.policies for word in ("--policy", name)]
    words += [word for cost in question.costs for word in ("--cost", cost)]
    words += ["--points", str(question.points)] if question.points else []
    words += ["--seed", str(question.seed)] if question.seed else []
    command = "".join(filter(str.isprintable, shlex.join(words)))
    return f"# {command}\n\n".encode() + text
