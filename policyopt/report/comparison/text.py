"""A comparison as the terminal shows it."""

from collections.abc import Iterable, Iterator, Sequence

from rich.console import Group, RenderableType
from rich.text import Text

from policyopt.problem.problem import compiled_problem
from policyopt.problem.words import exact, figure, listed, percent
from policyopt.report.past import incurred, is_past
from policyopt.report.risk import chance_words, share, source, statistic_name
from policyopt.report.terminal import BAD, CAUTION, line, section, table
from policyopt.results.result import Result, maximized
from policyopt.studies.compare.comparison import Comparison, Price, Standing

_WIDTH, _WIDEST_NAME = 80, 24

Column = list[str]
"""A heading, then a cell for each policy."""


def text(comparison: Comparison) -> RenderableType:
    title = comparison.results[0].problem.title
    failures = [line(f"{failure.policy}: {failure.message}", BAD) for failure in comparison.failures]
    return Group(
        *([line(title, "bold")] if title else []),
        line(headline(comparison), "" if comparison.status == "solved" else BAD),
        *_tables(comparison),
        Text(),
        *map(line, _key(comparison.results[0])),
        section("Failed", failures),
        section("Not ranked", [line(words) for words in _unranked(comparison)]),
        section("Feedback against a fixed schedule", [line(words) for words in _feedback(comparison)]),
        section("Price of simplicity", [line(words) for words in _prices(comparison)]),
        section("Decisions (exact, for --set)", [line(words) for words in _decisions(comparison)]),
        section("Warnings", [line(words, CAUTION) for words in _warnings(comparison)]),
    )


def headline(comparison: Comparison) -> str:
    best, failed = comparison.standings[0], [failure.policy for failure in comparison.failures]
    if comparison.status == "failed":
        return f"FAILED: there is no verified answer for {listed(failed)}."
    if comparison.status == "infeasible":
        return "INFEASIBLE: no policy has a plan found that meets the constraints."
    verdict = f'The best policy found is "{best.policy}".' if best.rank else "No policy could be ranked."
    return verdict + f" But {listed(failed)} FAILED." * bool(failed)


def _tables(comparison: Comparison) -> Iterator[RenderableType]:
    """One table, unless the separate costs would make it too wide: then they follow it."""
    results, standings = comparison.results, comparison.standings
    problem = results[0].problem
    names = ["  policy", *(f"{own.rank or '-'} {own.policy}" for own in standings)]
    total, *sampled = _totals(results)
    costs = [
        [name, *(_cost(name, *pair) for pair in zip(results, standings, strict=True))]
        for name in (problem.costs if len(problem.costs) > 1 else ())
    ]
    rest = [
        ["peak", *map(_peak, results)],
        [f"{problem.time_unit}s", *(figure(own.days_under_measures, 3) for own in standings)],
        ["switches", *("smooth" if own.switch_count is None else str(own.switch_count) for own in standings)],
        ["price", *(price_words(own.price_of_simplicity) for own in standings)],
    ]
    if sampled:
        rest = [*sampled, *rest[:-1]]
    if any(result.constraints or result.status != "solved" for result in results):
        rest.append(["limits", *map(_verdict, results)])
    blocks = [[names, total, *rest[: len(sampled)], *costs, *rest[len(sampled) :]]]
    if costs and _width(blocks[0], gap=1) > _WIDTH:
        blocks = [[names, total, *rest], [names]]
        for cost in costs:
            if _width([*blocks[-1], cost], gap=2) > _WIDTH and len(blocks[-1]) > 1:
                blocks.append([names])
            blocks[-1].append(cost)
    for block in blocks:
        headings, *rows = zip(*block, strict=True)
        grid = table(headings, [[line(cell, BAD * (cell in ("BROKEN", "FAILED"))) for cell in row] for row in rows])
        grid.padding = (0, 2 if _width(block, gap=2) <= _WIDTH else 1)
        grid.columns[0].max_width = _WIDEST_NAME
        yield from (Text(), grid)


def _totals(results: Sequence[Result]) -> list[Column]:
    """The column that ranks them. Under uncertainty, the chance of a broken constraint and the nominal total follow."""
    sign, risks = -1 if maximized(results[0].problem) else 1, [result.risk for result in results]
    nominal = [figure(sign * result.objective) for result in results]
    if risks[0] is None:
        return [["total", *nominal]]
    columns = [[statistic_name(risks[0]), *(figure(sign * own.value) if own else "n/a" for own in risks)]]
    if any(own and own.constraints for own in risks):
        chances = [[chance.chance for chance in own.constraints.values()] if own else [] for own in risks]
        columns.append(["risk", *(share(max(own)) if own else "-" for own in chances)])
    return columns + [["nominal", *nominal]] * (risks[0].statistic != "nominal")


def _feedback(comparison: Comparison) -> Iterator[str]:
    if (own := comparison.feedback) and (risk := comparison.result(own.rule).risk):
        error = "" if own.error is None else f" ± {figure(own.error, 2)}"
        verb = "beats" if own.saving > 0 else "loses to"
        doubt = ", which is within sampling error" * (abs(own.saving) < 2 * (own.error or 0))
        yield (
            f"{own.rule}, which reacts to the epidemic, {verb} {own.schedule}, which is fixed in advance, by "
            f"{figure(abs(own.saving), 3)}{error} ({statistic_name(risk)}){doubt}. "
            f"It does better in {share(own.cheaper_in)} of the samples."
        )


def _width(columns: list[Column], gap: int) -> int:
    first, *rest = (max(line(cell).cell_len for cell in column) for column in columns)
    return min(first, _WIDEST_NAME) + sum(rest) + gap * len(rest)


def _cost(name: str, result: Result, standing: Standing) -> str:
    return "n/a" if name in standing.not_charged else figure(result.costs[name], 4)


def _verdict(result: Result) -> str:
    return {"failed": "FAILED", "infeasible": "BROKEN"}.get(result.status, "met")


def price_words(price: Price) -> str:
    if price.excess is None:
        return "-"
    if price.share is None:
        return figure(price.excess, 3)
    return f"+{percent(rounded)}" if (rounded := round(price.share, 4)) else "0"


def _peak(result: Result) -> str:
    return figure(result.peak.value, 3) + "*" * is_past(result.peak, result.problem) if result.peak else "n/a"


def _key(result: Result) -> Iterator[str]:
    peak = f"peak: the highest {result.peak.of}. " if result.peak else ""
    yield f"{peak}{result.problem.time_unit}s: the time under measures."
    if result.problem.calendar.today:
        yield "A peak marked * came before today."
    if spent := sum(incurred(result.problem).values()):
        yield f"Each total includes {figure(-spent if maximized(result.problem) else spent)} from before today."
    if goal := maximized(result.problem):
        yield f"The ranking is by {goal}, highest first."
    if risk := result.risk:
        chance = " risk: the highest chance of breaking a constraint." * bool(risk.constraints)
        yield f"All were tried on {source(risk)}.{chance}"
        yield "The other figures are for the nominal values."
    else:
        yield "price: the excess over the best free-form schedule on the same levers."


def _unranked(comparison: Comparison) -> Iterator[str]:
    for result, standing in zip(comparison.results, comparison.standings, strict=True):
        if standing.not_charged:
            yield (
                f"{result.policy} is not charged {listed(standing.not_charged)}, written on a decision or a "
                "measure that it lacks. Write costs on levers to rank it."
            )
        if result.risk and (required := result.risk.probability):
            for name, chance in result.risk.constraints.items():
                if result.status == "infeasible" and chance.chance > 1 - required:
                    yield f"{result.policy} breaks {name} in {chance_words(chance)}; {share(1 - required)} is allowed"
            continue
        for name, constraint in result.constraints.items():
            if not constraint.met:
                limit = compiled_problem(result.problem, result.policy).constraints[name]
                digits = 8 if figure(constraint.value) == figure(constraint.limit) else 5
                yield (
                    f"{result.policy} breaks {name}: {limit.value} is {figure(constraint.value, digits)}, "
                    f"and must be {'at most' if limit.upper else 'at least'} {figure(constraint.limit)}"
                )


def _prices(comparison: Comparison) -> Iterator[str]:
    notes = []
    for result, standing in zip(comparison.results, comparison.standings, strict=True):
        price = standing.price_of_simplicity
        if price.free_form and price.free_form != result.policy:
            notes.append((result.policy, f"against {_free_form(comparison.result(price.free_form))}"))
        elif price.withheld and result.policy != "none" and result.status == "solved":
            notes.append((result.policy, f"withheld, since {price.withheld}"))
    return _grouped(notes)


def _free_form(result: Result) -> str:
    compiled = compiled_problem(result.problem, result.policy)
    freedoms = {lever: compiled.control_bounds(lever, {}) for lever in compiled.controls}
    spans = [f"{lever} from {figure(own.low)} to {figure(own.high)}" for lever, own in freedoms.items()]
    reach = f"reaches {figure(-result.objective)}" if maximized(result.problem) else f"costs {figure(result.objective)}"
    return f"{result.policy} ({listed(spans)}), which {reach}"


def _decisions(comparison: Comparison) -> Iterator[str]:
    for result in comparison.results:
        if result.decisions:
            yield f"{result.policy}: {' '.join(f'{name}={exact(value)}' for name, value in result.decisions.items())}"


def _warnings(comparison: Comparison) -> Iterator[str]:
    yield from (f"{notice.code}: {notice.message}" for notice in comparison.warnings)
    yield from _grouped(
        (result.policy, f"{notice.code}: {notice.message}")
        for result in (*comparison.results, *comparison.free_forms)
        for notice in result.warnings
        if notice.code != "chance_broken" and (notice.code != "left_out" or "constraints." in notice.message)
    )


def _grouped(notes: Iterable[tuple[str, str]]) -> Iterator[str]:
    """Each note once, after the policies that share it."""
    policies: dict[str, list[str]] = {}
    for policy, note in notes:
        policies.setdefault(note, []).append(policy)
    return (f"{', '.join(names)}: {note}" for note, names in policies.items())
