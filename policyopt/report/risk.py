"""A plan's risk in words."""

from collections.abc import Iterator

from rich.console import RenderableType

from policyopt.problem.words import counted, figure, percent
from policyopt.report.terminal import BAD, line
from policyopt.results.result import Chance, Result, Risk, maximized


def statistic_name(risk: Risk) -> str:
    level = percent(risk.level or 0)
    return {"cvar": f"CVaR {level}", "worst": "worst case"}.get(risk.statistic, risk.statistic)


def source(risk: Risk) -> str:
    return counted(risk.samples, "fresh sample") if risk.fresh else f"the table's {risk.samples} rows"


def share(chance: float) -> str:
    return f"{figure(100 * chance, 2 if chance < 0.1 else 3)}%"


def chance_words(chance: Chance) -> str:
    interval = f" (95% interval {share(chance.low)} to {share(chance.high)})" * (chance.low < chance.high)
    return share(chance.chance) + interval


def risk_lines(result: Result, risk: Risk | None) -> list[RenderableType]:
    return [] if risk is None else list(_lines(result, risk))


def _lines(result: Result, risk: Risk) -> Iterator[RenderableType]:
    goal = maximized(result.problem)
    if risk.statistic != "nominal" and result.costs:
        sampled = risk.error is not None and risk.error > 1e-9 * abs(risk.value)
        error = f" ± {figure(risk.error or 0, 2)} (standard error)" if sampled else ""
        tail = f", the mean of the worst {percent(1 - risk.level)} of samples" if risk.level else ""
        value = figure(-risk.value if goal else risk.value)
        yield line(f"{statistic_name(risk)} of {goal or 'the total cost'}{tail}: {value}{error}")
    allowed = "" if risk.probability is None else f"; {share(1 - risk.probability)} is allowed"
    for name, chance in risk.constraints.items():
        words = f"chance of breaking {name}: {chance_words(chance)}{allowed}"
        yield line(words) if chance.met else line(f"{words}: BROKEN", BAD)
    verdict = "agrees" if risk.check.passed else "DISAGREES"
    yield line(
        f"Measured on {source(risk)}. The reference simulator replayed {risk.checked} of them, the extremes "
        f"included, and {verdict} (relative gap {figure(risk.check.gap, 2)}).",
        "" if risk.check.passed else BAD,
    )
