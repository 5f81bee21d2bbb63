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
_ABANDONED_AFTER = 90.0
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

    def options(self) -> dict[str, Any]:
        """The keyword arguments of the function that `command` names."""
        policy = self.policies[0] if self.command == "solve" else self.policies
        options: dict[str, Any] = {"policy": policy, "seed": self.seed or None}
        if self.command == "frontier":
            options |= {"costs": self.costs, "points": self.points}
        return options


@dataclass(frozen=True)
class JobResult:
    """An answer with its text and its files, or else a message."""

    answer: Any = None
    text: str = ""
    files: dict[str, bytes] | None = None
    message: str = ""


class Job:
    """The work on one question, which starts as soon as the worker thread is free."""

    _latest: "Job | None" = None

    def __init__(self, question: Question) -> None:
        self.question = question
        self._progress = "waiting for another calculation to finish"
        self._began = self._watched = time.monotonic()
        self._stopped = False
        self.future: Future[JobResult] = _WORKER.submit(self._run)
        Job._latest = self

    def progress(self) -> str:
        """The time elapsed and the latest message. Asking for it shows that a page still watches the job."""
        self._watched = time.monotonic()
        return f"{self._watched - self._began:.0f} s: {self._progress}"

    def stop(self) -> None:
        """Ask the work to end, which it does when it next reports."""
        self._stopped = True

    def _report(self, message: str) -> None:
        """Take a progress message, or interrupt work that nobody waits for."""
        abandoned = Job._latest is not self and time.monotonic() - self._watched > _ABANDONED_AFTER
        if self._stopped or abandoned:
            raise KeyboardInterrupt
        self._progress = message

    def _run(self) -> JobResult:
        """Answer the question and write its files. Any error becomes a message."""
        try:
            self._report("starting")
            answer = self._answer()
            self._report("drawing the figure")
            with TemporaryDirectory() as folder:
                files = {path.name: path.read_bytes() for path in policyopt.save(answer, folder)}
            return JobResult(answer, policyopt.describe(answer), files | {"problem.toml": problem_file(self.question)})
        except KeyboardInterrupt:
            return JobResult(message="The calculation was stopped before it had an answer.")
        except Exception as error:
            return JobResult(message=message_of(error, self.question.options()))

    def _answer(self) -> Any:
        command = getattr(policyopt, self.question.command)
        return command(self.question.problem, progress=self._report, **self.question.options())


def problem_file(question: Question) -> bytes:
    """The problem as TOML, under the command that asks the same of it. The policy on screen comes first."""
    policies = question.problem.policies
    ordered = {name: policies[name] for name in (*question.policies, *policies) if name in policies}
    with TemporaryDirectory() as folder:
        text = policyopt.save(question.problem.replace(policies=ordered), Path(folder, "problem.toml"))[0].read_bytes()
    words = ["policyopt", question.command, "problem.toml"]
    words += [word for name in question.policies for word in ("--policy", name)]
    words += [word for cost in question.costs for word in ("--cost", cost)]
    if question.points:
        words += ["--points", str(question.points)]
    if question.seed:
        words += ["--seed", str(question.seed)]
    command = "".join(filter(str.isprintable, shlex.join(words)))
    return f"# {command}\n\n".encode() + text
