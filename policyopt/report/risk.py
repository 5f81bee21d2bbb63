"""A plan's risk in words."""

from policyopt.problem.words import counted, figure, percent
from policyopt.report.document import Block, Paragraph, Tone
from policyopt.results.result import Chance, Result, Risk, maximized

_ROUNDING_ERROR = 1e-9
"""A standard error below this share of its value means that the cost is the same in every sample."""


def statistic_name(risk: Risk) -> str:
    """The name of the statistic of the cost, such as "CVaR 90%"."""
    level = percent(risk.level or 0)
    return {"cvar": f"CVaR {level}", "worst": "worst case"}.get(risk.statistic, risk.statistic)


def sample_words(risk: Risk) -> str:
    """The samples on which the risk was measured."""
    return counted(risk.samples, "fresh sample") if risk.fresh else f"the table's {risk.samples} rows"


def share(chance: float) -> str:
    """A probability as a percentage."""
    return f"{figure(100 * chance, 2 if chance < 0.1 else 3)}%"


def chance_words(chance: Chance) -> str:
    """The chance of breaking a constraint, with its confidence interval if it has one."""
    if chance.low < chance.high:
        return f"{share(chance.chance)} (95% interval {share(chance.low)} to {share(chance.high)})"
    return share(chance.chance)


def risk_blocks(result: Result, risk: Risk | None) -> list[Block]:
    """The statistic of the cost, the chance of breaking each constraint, and how both were checked."""
    if risk is None:
        return []
    blocks: list[Block] = []
    if risk.statistic != "nominal" and result.costs:
        blocks.append(Paragraph(_statistic(result, risk)))
    allowed = "" if risk.probability is None else f"; {share(1 - risk.probability)} is allowed"
    for name, chance in risk.constraints.items():
        words = f"chance of breaking {name}: {chance_words(chance)}{allowed}"
        blocks.append(Paragraph(words) if chance.met else Paragraph(f"{words}: BROKEN", Tone.BAD))
    verdict = "agrees" if risk.check.passed else "DISAGREES"
    check = (
        f"Measured on {sample_words(risk)}. The reference simulator replayed {risk.checked} of them, the extremes "
        f"included, and {verdict} (relative gap {figure(risk.check.gap, 2)})."
    )
    return [*blocks, Paragraph(check, Tone.PLAIN if risk.check.passed else Tone.BAD)]


def _statistic(result: Result, risk: Risk) -> str:
    """The statistic of the objective over the samples, with its standard error."""
    goal = maximized(result.problem)
    value = figure(-risk.value if goal else risk.value)
    if risk.error is not None and risk.error > _ROUNDING_ERROR * abs(risk.value):
        value += f" ± {figure(risk.error, 2)} (standard error)"
    tail = f", the mean of the worst {percent(1 - risk.level)} of samples" if risk.level else ""
    return f"{statistic_name(risk)} of {goal or 'the total cost'}{tail}: {value}"
