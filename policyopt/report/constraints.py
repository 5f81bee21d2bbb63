"""Constraints in words."""

from policyopt.problem.compiled import ConstraintSpec
from policyopt.problem.expressions.tree import names
from policyopt.problem.words import figure
from policyopt.report.document import Paragraph, Tone
from policyopt.results.result import Constraint


def inequality(spec: ConstraintSpec, constraint: Constraint) -> str:
    """The constraint as a formula, with the value of a limit that is not just a number."""
    bound = figure(constraint.limit)
    if names(spec.limit):
        bound = f"{spec.limit} = {bound}"
    return f"{spec.value} {'<=' if spec.upper else '>='} {bound}"


def requirement(spec: ConstraintSpec, constraint: Constraint) -> str:
    """The limit in words, such as "at most 0.05"."""
    return f"{'at most' if spec.upper else 'at least'} {figure(constraint.limit)}"


def value_words(constraint: Constraint) -> str:
    """The constrained value. One that breaks its limit gets more digits, so as not to print as that limit."""
    looks_met = not constraint.met and figure(constraint.value) == figure(constraint.limit)
    return figure(constraint.value, 8 if looks_met else 5)


def breach(spec: ConstraintSpec, constraint: Constraint) -> str:
    """What a broken constraint comes to, and what it must be."""
    return f"{spec.value} comes to {value_words(constraint)}, and must be {requirement(spec, constraint)}"


def verdict_cell(constraint: Constraint | None) -> Paragraph:
    """The constrained value, and whether it meets its limit."""
    if constraint is None:
        return Paragraph("n/a")
    if constraint.met:
        return Paragraph(f"{value_words(constraint)} met")
    return Paragraph(f"{value_words(constraint)} BROKEN", Tone.BAD)
