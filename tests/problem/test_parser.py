"""The expression grammar. Values are plain arithmetic, by the precedence in docs/problem-file.md."""

import contextlib
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from policyopt.problem import limits
from policyopt.problem.errors import ProblemError
from policyopt.problem.expressions.parser import parse
from policyopt.problem.expressions.tree import evaluate, height, names

SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=200)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2 * 3", 7),
        ("10 - 4 - 3", 3),
        ("24 / 4 / 2", 3),
        ("24 / 4 * 2", 12),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2 ** -1 * 4", 2),
        ("1 - -1", 2),
        ("1e-3 + .5 + 2.", 2.501),
        ("3 × 2 − 1", 5),
        ("cos(pi) + log(exp(2)) + sqrt(abs(-9))", 4),
        ("min(3, 1, 2) + max(1, 5)", 6),
        ("where(1 > 0 or 1 > 2 and 1 > 3, 1, 0)", 1),
        ("where(0 > 0, 1 / 0, 2)", 2),
    ],
)
def test_precedence_and_functions(text, value):
    assert evaluate(parse(text), {}) == pytest.approx(value)


def test_any_identifier_is_a_name():
    legal = ["lambda", "β", "in", "E", "e", "if", "None", "exp", "rate", "nan", "inf", "_x1"]
    assert names(parse(" + ".join(legal))) == legal


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__(1)", "unknown function"),
        ("a.b", "unexpected '.'"),
        ("a[0]", "round brackets"),
        ("'a'", "unexpected"),
        ("a if b else c", "unexpected 'if'"),
        ("lambda: 1", "unexpected ':'"),
        ("2 a", r"is a \* missing"),
        ("5%", "0.05 for 5%"),
        ("0,5", "decimals with a point"),
        ("(1 + 2", "not closed"),
        (" ", "empty"),
        ("ln(2)", "did you mean log"),
        ("max(I)", "use peak"),
        ("a < b", "expected a number"),
        ("where(a < b < c, 1, 0)", "chained"),
        ("where(a == b, 1, 0)", "compare with"),
        ("rate(a + b)", "takes a name"),
        ("1e999", "not a finite number"),
        ("2021-02-30", "not a date"),
    ],
)
def test_the_grammar_is_closed(text, message):
    with pytest.raises(ProblemError, match=message):
        parse(text)


def sinking_products():
    text = "a"
    for _ in range(28):
        text = f"({text}{' * a' * 28})"
    return text


@pytest.mark.parametrize(
    "text",
    [
        "(" * 5000 + "a" + ")" * 5000,
        "-" * 5000 + "a",
        "a^" * 5000 + "a",
        "a*" * 5000 + "a",
        sinking_products(),
    ],
    ids=["brackets", "signs", "powers", "factors", "products in products"],
)
def test_depth_is_limited(text):
    with pytest.raises(ProblemError, match="deep at most"):
        parse(text)


def test_a_sum_is_limited_by_length_alone():
    assert height(parse("+".join(["a"] * 5000))) == 2
    with pytest.raises(ProblemError, match="characters at most"):
        parse("1" * (limits.EXPRESSION_CHARACTERS + 1))


@pytest.mark.parametrize("text", ["1 / 0", "log(0)", "(-8)^0.5", "9^9^9", "1e200 * 1e200"])
def test_values_are_finite(text):
    with pytest.raises(ProblemError, match=r"divides by zero|not a finite number"):
        evaluate(parse(text), {})


@pytest.mark.parametrize(
    "text", ["a - (b - c)", "a / (b * c)", "(-a)^2", "(a^b)^c", "rate(I) + rounds(m)", "t - 2020-03-15"]
)
def test_text_is_kept(text):
    assert str(parse(text)) == text


def compound(inner):
    shapes = ["{} + {}", "{} - {}", "{} * {}", "{} / {}", "({})^({})", "-({} - {})", "({}) * ({})"]
    shapes += ["min({}, {})", "where({} <= 1 and (a > 1 or a < 0), {}, 2)"]
    return st.builds(str.format, st.sampled_from(shapes), inner, inner)


@SEEDED
@given(st.recursive(st.sampled_from(["a", "β", "2", "0.5", "1e-7", "1e22"]), compound, max_leaves=10))
def test_printing_keeps_the_meaning(text):
    def value(node):
        with contextlib.suppress(ProblemError):
            return evaluate(node, {"a": 1.5, "β": -0.25})
        return math.inf

    node = parse(text)
    again = parse(str(node))
    assert str(again) == str(node)
    assert value(again) == value(node)
