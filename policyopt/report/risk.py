"""A plan's risk in words."""

from collections.abc import Iterator

from policyopt.problem.words import counted, figure, listed, percent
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


def requirement_words(risk: Risk, chance: Chance) -> str:
    """What follows a chance: how much is allowed, or how the constraint fares in its tail or its worst case."""
    if risk.probability is None:
        return ""
    if chance.worst_case is not None:
        case = ", ".join(f"{name} = {figure(value, 4)}" for name, value in chance.worst_case.items())
        return f"; in the worst case found ({case}) {_distance(chance)}"
    if risk.constraint_statistic:
        return f"; in the mean of the worst {percent(1 - risk.probability)} {_distance(chance)}"
    return f"; {share(1 - risk.probability)} is allowed"


def _distance(chance: Chance) -> str:
    """How far a constraint is from its limit."""
    if chance.excess is None:
        return "the model cannot be run"
    if chance.excess >= 0 and chance.met and not chance.error:
        return "it is at its limit"
    error = f" ± {figure(chance.error, 2)}" if chance.error else ""
    return f"it is {figure(abs(chance.excess), 3)}{error} {'past' if chance.excess > 0 else 'within'} its limit"


def broken_constraints(result: Result) -> list[str]:
    """The constraints that a result breaks: over the samples if they must hold there, and otherwise in its run."""
    is_sampled = result.risk is not None and result.risk.probability is not None
    verdicts = result.risk.constraints if result.risk and is_sampled else result.constraints
    return [name for name, verdict in verdicts.items() if not verdict.met]


def risk_sentences(result: Result, risk: Risk) -> Iterator[str]:
    """For a headline: the statistic of the cost, and each constraint's chance of being broken."""
    if risk.statistic != "nominal" and result.costs:
        goal = maximized(result.problem)
        value = figure(-risk.value if goal else risk.value, 4)
        yield f"The {statistic_name(risk)} of {goal or 'its total cost'} is {value}."
    if chances := [f"{name} in {share(chance.chance)}" for name, chance in risk.constraints.items() if chance.chance]:
        yield f"It breaks {listed(chances)} of {sample_words(risk)}."
    elif risk.constraints:
        yield f"It breaks no constraint in {sample_words(risk)}."
    yield from unseen_breaks(risk)


def unseen_breaks(risk: Risk) -> Iterator[str]:
    """A sentence on the constraints that no sample breaks, but an extreme case does."""
    if unseen := [name for name, chance in risk.constraints.items() if not (chance.met or chance.chance)]:
        yield f"But it breaks {listed(unseen)} in an extreme case."


def risk_blocks(result: Result, risk: Risk | None) -> list[Block]:
    """The statistic of the cost, the chance of breaking each constraint, and how both were checked."""
    if risk is None:
        return []
    blocks: list[Block] = []
    if risk.statistic != "nominal" and result.costs:
        blocks.append(Paragraph(_statistic(result, risk)))
    for name, chance in risk.constraints.items():
        words = f"chance of breaking {name}: {chance_words(chance)}{requirement_words(risk, chance)}"
        blocks.append(Paragraph(words) if chance.met else Paragraph(f"{words}: BROKEN", Tone.BAD))
    verdict = "agrees" if risk.check.passed else "DISAGREES"
    extremes = f" and {counted(risk.extreme_cases, 'extreme case')}" if risk.extreme_cases else ""
    check = (
        f"Measured on {sample_words(risk)}{extremes}. The reference simulator replayed {risk.checked} of them, "
        f"the extremes included, and {verdict} (relative gap {figure(risk.check.gap, 2)})."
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
