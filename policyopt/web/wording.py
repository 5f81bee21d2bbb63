"""Names and numbers as the page shows them, and users' text kept as text."""

import re
from collections.abc import Collection, Sequence
from html import escape

from policyopt import Problem, ProblemError, SolverError

# Streamlit finds :emoji:, links and arrows even in escaped Markdown. An invisible word joiner parts them.
_STILL_MARKUP = re.compile(r"(?<=:)(?=\S)|(?<=@)|(?<=www)(?=\.)|(?<=[-<>~])(?=[-=>])", re.IGNORECASE)


class Names:
    """What a problem's parts are called on the page."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.described = {"t": "time", **_group_descriptions(problem), **problem.model.descriptions}
        levers: list[str] = []
        for policy in problem.policies.values():
            levers += policy.controls
            levers += [lever for measure in policy.measures.values() for lever in (*measure.set, *measure.scale)]
        self.levers = list(dict.fromkeys(levers))

    @staticmethod
    def key(name: str) -> str:
        """The name of a cost, a constraint or the like, as a label."""
        return capital(name.replace("_", " "))

    def quantity(self, name: str) -> str:
        """The label of a parameter or a compartment. A symbol such as beta keeps its case."""
        if described := self.described.get(name):
            return capital(described)
        return self.key(name) if "_" in name and name.islower() else name

    def policy(self, name: str) -> str:
        return "Doing nothing" if name == "none" else self._problem.policies[name].title or self.key(name)

    def time(self, time: float | str) -> str:
        return time if isinstance(time, str) else f"{self._problem.time_unit} {exact(time)}"


def _group_descriptions(problem: Problem) -> dict[str, str]:
    """A description of each name that groups add, such as "vaccination rate, 0-19" for v_0_19."""
    if (groups := problem.model.groups) is None:
        return {}
    plain = {name: name for name in (*problem.model.parameters, *groups.parameters)} | {"shielded": "shielding"}
    labels = {re.sub(r"\W+", "_", group.replace("+", "_plus")): group for group in (*groups.labels, *groups.ranges)}
    wording = plain | problem.model.descriptions
    return {
        f"{name}_{suffix}": f"{words}, {group}" for name, words in wording.items() for suffix, group in labels.items()
    }


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def exact(value: float | str) -> str:
    """A number in the shortest text that gives it back, such as 1e-6. A formula stays as it is."""
    if isinstance(value, str):
        return value
    return re.sub(r"e\+?(-?)0*", r"e\1", repr(float(value)).removesuffix(".0"))


def round_number(value: float | None) -> str:
    """A figure to four digits, or in whole units from a thousand up."""
    if value is None:
        return ""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e13 else exact(float(f"{value:.4g}") + 0.0)


def literal(text: str) -> str:
    """Markdown that shows as this very text."""
    return re.sub(r"[!-/:-@\[-`{-~]", r"\\\g<0>", _STILL_MARKUP.sub("\u2060", " ".join(text.split())))


def html_table(rows: Sequence[Sequence[str]]) -> str:
    """A table of escaped text, whose first row heads the columns."""
    head, *body = ([escape(cell) for cell in row] for row in rows)
    lines = ["".join(f"<th>{cell}</th>" for cell in head)]
    lines += ["".join(f"<td>{cell}</td>" for cell in row) for row in body]
    return f'<div class="figures"><table>{"".join(f"<tr>{line}</tr>" for line in lines)}</table></div>'


def message_of(error: BaseException, keywords: Collection[str] = ()) -> str:
    """An error as a sentence for the page.

    `keywords` are the arguments that the page gave to the call that failed. The reader never sees those, so an error
    that blames one is shown without it.
    """
    if isinstance(error, ProblemError):
        return capital(error.cause) if error.key in keywords else str(error)
    if isinstance(error, SolverError):
        return f"No answer was found: {error}"
    return f"Something unexpected went wrong ({type(error).__name__}: {' '.join(str(error).split())[:300]})"
