"""Problems and answers in Jupyter. The expected texts are the problem's own, escaped as HTML."""

import policyopt
from policyopt import Measure, Model, Problem

TRAP = "<script>alert(1)</script> $x$"
PROBLEM = Problem(
    title=TRAP,
    horizon=50,
    model=Model(use="sir", descriptions={"I": TRAP}),
    costs={"<b>": "integral(infection)"},
)


def test_a_problem_shows_as_tables_of_escaped_text():
    page = PROBLEM._repr_html_()
    assert "S -&gt; I: beta" in page
    assert "&lt;script&gt;" in page
    assert "<script" not in page
    assert "<b>" not in page


def test_an_answer_shows_its_text_a_table_and_its_figure():
    for answer in (policyopt.simulate(PROBLEM), policyopt.analyze(PROBLEM)):
        page = answer._repr_html_()
        assert all(part in page for part in ("&lt;script&gt;", "<table>", "image/png", "mathjax_ignore"))
        assert "<script" not in page
        assert len(repr(answer)) < 250
        assert str(answer) == repr(answer)
    assert repr(answer).startswith("Analysis(R0=")
    assert answer.equilibria[0]._repr_html_() is None


def test_a_repr_is_whole_where_that_is_short():
    assert repr(Measure(duration=7, set={"u": 0.5})) == "Measure(duration=7.0, set={'u': 0.5})"
    assert repr(PROBLEM).startswith(f"Problem(title={TRAP!r}, horizon=50.0")
    assert repr(PROBLEM).endswith(", ...)")
