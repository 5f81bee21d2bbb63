"""Names and numbers as the page shows them, and users' text kept as text."""

import re
from collections.abc import Sequence
from html import escape

from policyopt import Problem, ProblemError, SolverError

# Streamlit finds :emoji:, links and arrows even in escaped Markdown. An invisible word joiner parts them.
_FOUND_ANYWAY = re.compile(r"(?<=:)(?=\S)|(?<=@)|(?<=www)(?=\.)|(?<=[-<>~])(?=[-=>])", re.IGNORECASE)


class Names:
    """What a problem's parts are called on the page."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.described = {"t": "time", **_of_groups(problem), **problem.model.descriptions}
        levers: list[str] = []
        for policy in problem.policies.values():
            levers += policy.controls
            levers += [lever for measure in policy.measures.values() for lever in (*measure.set, *measure.scale)]
        self.levers = list(dict.fromkeys(levers))

    @staticmethod
    def key(name: str) -> str:
        return capital(name.replace("_", " "))

    def quantity(self, name: str) -> str:
        if described := self.described.get(name):
            return capital(described)
        return self.key(name) if "_" in name and name.islower() else name

    def policy(self, name: str) -> str:
        return "Doing nothing" if name == "none" else self._problem.policies[name].title or self.key(name)

    def time(self, time: float | str) -> str:
        return time if isinstance(time, str) else f"{self._problem.time_unit} {exact(time)}"


def _of_groups(problem: Problem) -> dict[str, str]:
    """v_0_19 as "vaccination rate, 0-19"."""
    if (groups := problem.model.groups) is None:
        return {}
    plain = {name: name for name in (*problem.model.parameters, *groups.parameters)} | {"shielded": "shielding"}
    labels = {re.sub(r"\W+", "_", own.replace("+", "_plus")): own for own in (*groups.labels, *groups.ranges)}
    wording = plain | problem.model.descriptions
    return {f"{name}_{suffix}": f"{words}, {own}" for name, words in wording.items() for suffix, own in labels.items()}


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def exact(value: float | str) -> str:
    if isinstance(value, str):
        return value
    return re.sub(r"e\+?(-?)0*", r"e\1", repr(float(value)).removesuffix(".0"))


def rounded(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e13 else exact(float(f"{value:.4g}") + 0.0)


def literal(text: str) -> str:
    """Markdown that shows as this very text."""
    return re.sub(r"[!-/:-@\[-`{-~]", r"\\\g<0>", _FOUND_ANYWAY.sub("\u2060", " ".join(text.split())))


def html_table(rows: Sequence[Sequence[str]]) -> str:
    """The first row heads the columns."""
    head, *body = ([escape(cell) for cell in row] for row in rows)
    lines = ["".join(f"<th>{cell}</th>" for cell in head)]
    lines += ["".join(f"<td>{cell}</td>" for cell in row) for row in body]
    return f'<div class="figures"><table>{"".join(f"<tr>{line}</tr>" for line in lines)}</table></div>'


def message_of(error: BaseException) -> str:
    if isinstance(error, ProblemError):
        # The page has no options, so one that the command line would blame is left out.
        return capital(error.cause) if error.key.startswith("--") else str(error)
    if isinstance(error, SolverError):
        return f"No answer was found: {error}"
    return f"Something unexpected went wrong ({type(error).__name__}: {' '.join(str(error).split())[:300]})"
