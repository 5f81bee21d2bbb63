"""A sensitivity study as a tornado diagram."""

from matplotlib.figure import Figure
from matplotlib.patches import Patch

from policyopt.problem.words import figure as number
from policyopt.problem.words import percent
from policyopt.report.result.figure import figure as result_figure
from policyopt.report.result.goal import Goal
from policyopt.report.style import INK, LIMIT, SERIES, page, wrap
from policyopt.studies.sensitivity.answer import Sensitivity
from policyopt.studies.sweep.answer import score

_MOST_BARS = 20


def figure(study: Sensitivity) -> Figure:
    """A pair of bars for each parameter, from the objective as stated. With no parameters, the result's figure."""
    result = study.result
    effects = study.parameters[:_MOST_BARS]
    if not effects:
        return result_figure(result)
    goal = Goal.of(result.problem)
    base = goal.sign * score(result)
    sides = (("lower", SERIES[0], -0.19), ("higher", SERIES[1], 0.19))
    with page(result.problem.title or "What the result depends on", [0.5 * len(effects) + 0.6]) as (drawing, (panel,)):
        for row, effect in enumerate(effects):
            for key, colour, offset in sides:
                if (side := getattr(effect, key)).objective is None:
                    words = f" {key}: {'no plan meets the constraints' if side.status == 'infeasible' else 'failed'}"
                    panel.text(base, row + offset, words, va="center", color=LIMIT, fontsize=9)
                else:
                    panel.barh(row + offset, goal.sign * side.objective - base, 0.36, left=base, color=colour)
        panel.axvline(base, color=INK, linewidth=1)
        reach = 1.05 * max(*(abs(end - base) for end in panel.dataLim.intervalx), 0.005 * abs(base)) or 1.0
        panel.set(xlim=(base - reach, base + reach), ylim=(len(effects) - 0.5, -0.5))
        panel.set_yticks(
            range(len(effects)), [f"{wrap(effect.parameter, 24)} = {number(effect.value, 4)}" for effect in effects]
        )
        panel.grid(False, axis="y")
        panel.set_xlabel(wrap(f"{goal.of_score(result)}: {number(base)} as stated", 80))
        keys = [Patch(color=colour, label=f"{percent(study.change)} {key}") for key, colour, _ in sides]
        drawing.legend(handles=keys, loc="outside lower center", ncols=2)
    return drawing
