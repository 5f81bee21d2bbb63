"""An example of every kind of answer, in which each text that a user can choose is full of markup."""

import re
from functools import cache
from html.parser import HTMLParser

import policyopt
from policyopt.results.result import Notice
from policyopt.results.warnings import Code
from policyopt.studies.reproduce.reproduction import Contest, Paper, Reproduction, Row

TRAPS = ("=1+1", "$x^2$", "<script>", "[bold]", "{}", "{{7*7}}", '"><img src=//x>', "$\\frac$", "[/red]")
CONTROL_CODES = "\x1b[31m\x1b]0;x\x07\x9b1m\r\u202e"
OBEYED = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
"""What a terminal would obey, or what would reorder the text around it."""


def trap(role):
    return " ".join(TRAPS) + CONTROL_CODES + role


def problem(**more):
    measure = {"start": 2, "duration": 20, "set": {"u": "strength"}}
    return policyopt.Problem(
        title=trap("title"),
        horizon=30,
        model={
            "use": "sir",
            "title": trap("model"),
            "parameters": {"beta": 0.8, "gamma": 0.4, "I0": 0.01},
            "descriptions": {name: trap(name) for name in ("I", "u", "beta", "infection")},
            "actions": {"u": trap("action") + " {percent}"},
        },
        costs={trap("cost"): "integral(infection)", trap("other cost"): "0.05 * integral(u^2)"},
        constraints={trap("limit"): "peak(I) <= 0.5"},
        outputs={trap("output"): "final(R)"},
        policies={
            trap("policy"): {
                "title": trap("policy title"),
                "choose": {"strength": {"options": [0.1, 0.4]}},
                "measures": {trap("measure"): measure},
            }
        },
        scenarios={trap("scenario"): {"beta": 0.7}, "-2+3": {"beta": 0.9}},
        **more,
    )


def reproduction():
    """Put together from two results, since reproducing a paper takes long."""
    contest = Contest(
        title=trap("contest"), note=trap("note"), curve="I", published=example("result"), optimised=example("result")
    )
    row = Row(quantity=trap("quantity"), computed=[1.0], printed="2", agrees=False, why=trap("reason"))
    paper = Paper(model="sis", title=trap("paper"), source=trap("source"), remarks=[], rows=[row], contests=[contest])
    failure = Notice(code=Code.FAILED, message=trap("failure"))
    return Reproduction(status="failed", options={}, warnings=[failure], papers=[paper])


FIXED = {"strength": 0.4}
COUNTS = {"day": [2, 4, 6, 8, 10, 12], trap("column"): [0.02, 0.045, 0.08, 0.13, 0.16, 0.15]}
CASES = {"day": range(12), trap("confirmed"): [100 + 9 * day**2 for day in range(12)]}
CASES |= {"recovered": [3 * day**2 for day in range(12)], "dead": range(12)}
_QUESTIONS = {
    "result": lambda: policyopt.solve(problem()),
    "comparison": lambda: policyopt.compare(problem(), set=FIXED),
    "sweep": lambda: policyopt.sweep(problem(), set=FIXED),
    "heat map": lambda: policyopt.sweep(problem(), set=FIXED, vary={"beta": [0.7, 0.9], "gamma": [0.3, 0.4]}),
    "frontier": lambda: policyopt.frontier(problem(), points=2),
    "sensitivity": lambda: policyopt.sensitivity(problem(), set=FIXED, parameters="beta"),
    "stress": lambda: policyopt.stress(
        problem(uncertainty={"parameters": {"beta": [0.7, 0.9]}}), set=FIXED, samples=20
    ),
    "analysis": lambda: policyopt.analyze(problem(), set=FIXED, critical="beta", map=0),
    "fit": lambda: policyopt.fit(problem(), data=COUNTS, observe={"I": trap("column")}, estimate=["beta"], starts=1),
    "index": lambda: policyopt.reproduction_index(CASES, confirmed=trap("confirmed")),
    "reproduction": reproduction,
}
EXAMPLES = list(_QUESTIONS)


@cache
def example(name):
    return _QUESTIONS[name]()


class Page(HTMLParser):
    """The tags, the linked sources and the text of some HTML."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data
