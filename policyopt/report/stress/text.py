"""A stress test as the terminal shows it."""

from collections.abc import Iterator

from rich.console import Group, RenderableType

from policyopt.problem.words import figure, listed
from policyopt.report.plan import PlanWords
from policyopt.report.risk import risk_lines, share, source
from policyopt.report.stress.tables import nominal_figures
from policyopt.report.terminal import BAD, CAUTION, indented, line, section, table
from policyopt.results.result import maximized
from policyopt.studies.stress.answer import Stress


def text(stress: Stress) -> RenderableType:
    result = stress.result
    plan: list[RenderableType] = []
    for heading, lines in PlanWords(result).parts():
        plan += [line(f"{heading}:"), *(indented(line(words)) for words in lines)]
    # What a solve said of its own samples gives way to what this test says of these.
    superseded = {"chance_broken", "chance_unclear", *(own.code for own in stress.warnings)}
    notices = [*stress.warnings, *(own for own in result.warnings if own.code not in superseded)]
    return Group(
        *([line(result.problem.title, "bold")] if result.problem.title else []),
        line(headline(stress), BAD * is_bad(stress)),
        section("Plan, at the nominal values", plan or [line("do nothing")]),
        section("Spread", [table(["", "nominal", "mean", "lowest", "5%", "median", "95%", "highest"], _rows(stress))]),
        section("Risk", risk_lines(result, stress.risk)),
        section("Warnings", [line(f"{own.code}: {own.message}", CAUTION) for own in notices]),
    )


def is_bad(stress: Stress) -> bool:
    return stress.status != "simulated" or not all(own.met for own in stress.risk.constraints.values())


def headline(stress: Stress) -> str:
    policy, risk = f'the policy "{stress.result.policy}"', stress.risk
    if stress.status == "failed":
        return f"FAILED: the stress test of {policy} could not be verified. Do not rely on it."
    opening = "INFEASIBLE: no plan found meets the constraints. " * (stress.status == "infeasible")
    broken = [f"{name} in {share(own.chance)}" for name, own in risk.constraints.items() if own.chance]
    verdict = (
        f"breaks {listed(broken)} of" if broken else "breaks no constraint in" if risk.constraints else "was run in"
    )
    return f"{opening}The plan of {policy} {verdict} {source(risk)}."


def _rows(stress: Stress) -> Iterator[list[str]]:
    nominal, goal, group = nominal_figures(stress.result), maximized(stress.result.problem), "costs"
    for key, own in stress.spreads.items():
        kind, _, name = key.partition(".")
        if kind in ("objective", "costs") and (not stress.result.costs or (goal and name)):
            continue
        if name and kind != group:
            yield [group := kind]
        values = [own.lowest, own.p5, own.median, own.p95, own.highest]
        sign = -1 if goal and not name else 1
        cells = [figure(sign * value, 4) for value in (own.mean, *values[::sign])]
        at_nominal = "n/a" if (value := nominal[key]) is None else figure(sign * value, 4)
        yield [f"  {name}" if name else goal or "total cost", at_nominal, *cells]
