"""What each tab of the page asks."""

import itertools
from collections.abc import Sequence
from functools import partial
from typing import Literal, NamedTuple

import streamlit as st

from policyopt import Problem, Result
from policyopt.web.answer_panel import DOWNLOADS, ask
from policyopt.web.jobs import JobResult, Question
from policyopt.web.own_plan import Row, beyond_range, levers_of, with_plan
from policyopt.web.sidebar import Inputs
from policyopt.web.summary import cells, side_by_side
from policyopt.web.wording import Names, html_table, literal

_FIRST_ROWS = 3
_FIGURES_ABREAST = 2
_VERDICTS = {"infeasible": "NO PLAN WITHIN THE LIMITS", "failed": "FAILED ITS CHECK"}


class KeptScenario(NamedTuple):
    """A result that the user has kept, with the text of each input by its label, and its files."""

    result: Result
    inputs: dict[str, str]
    files: dict[str, bytes]


def best_plan(inputs: Inputs) -> None:
    """The tab that solves one policy."""
    policy = _choose_policy(inputs, "Policy", "solve")
    ask(Question("solve", inputs.problem, (policy,), inputs.seed), "Solve", "solve", partial(_offer_to_keep, inputs))


def comparison(inputs: Inputs) -> None:
    """The tab that compares policies."""
    st.caption("Each policy at its best, beside doing nothing.")
    if policies := _choose_policies(inputs, "compare", list(inputs.problem.policies)):
        ask(Question("compare", inputs.problem, policies, inputs.seed), "Compare", "compare")


def own_plan(inputs: Inputs) -> None:
    """The tab that sets a typed plan beside the best one."""
    problem = inputs.problem
    best_policy = _choose_policy(inputs, "Beside the best plan of the policy", "own")
    rows = _typed_rows(inputs)
    if not rows:
        st.info("Fill in a row to see your plan beside the best.")
        return
    planned, name = with_plan(problem, rows, best_policy)
    for caution in beyond_range(problem, rows, best_policy):
        st.warning(literal(caution))
    ask(Question("compare", planned, (name, best_policy), inputs.seed), "Try my plan", "own")


def frontier(inputs: Inputs) -> None:
    """The tab that trades one cost against another."""
    problem = inputs.problem
    key = f"{inputs.key}:frontier"
    st.caption("The frontier: plans that no other beats on both of two costs, with the limits kept.")
    choices = list(dict.fromkeys([*problem.costs, *problem.outputs]))
    if len(choices) < 2:
        st.info("A trade-off lies between two costs or outputs, and this problem has fewer.")
        return
    left, middle, right = st.columns(3)
    first = left.selectbox("Trade", choices, 0, format_func=Names.key, key=f"{key}:first")
    others = [name for name in choices if name != first]
    second = middle.selectbox("against", others, format_func=Names.key, key=f"{key}:second:{first}")
    points = right.number_input("Plans for each policy", 2, 50, 8, key=f"{key}:points")
    costs = _as_cost(problem, first), _as_cost(problem, second)
    if policies := _choose_policies(inputs, "frontier", list(problem.policies)[:1]):
        ask(Question("frontier", problem, policies, inputs.seed, costs, points), "Find the trade-off", "frontier")


def scenarios() -> None:
    """The tab that shows the kept results side by side."""
    kept = _kept_scenarios()
    if not kept:
        st.info("After solving under **Best plan**, press **Keep as a scenario**. Those you keep stand here together.")
        return
    st.caption("Each is the answer to its own inputs. Only the inputs that differ are listed.")
    labels = dict.fromkeys(label for scenario in kept.values() for label in scenario.inputs)
    differing = [label for label in labels if len({scenario.inputs.get(label) for scenario in kept.values()}) > 1]
    columns = []
    for name, scenario in kept.items():
        verdict = {"Answer": _VERDICTS.get(scenario.result.status, "checked")}
        columns.append(
            (name, {label: scenario.inputs.get(label, "") for label in differing} | verdict | cells(scenario.result))
        )
    st.html(html_table(side_by_side(columns)))
    if len({tuple(scenario.result.problem.costs.items()) for scenario in kept.values()}) > 1:
        st.warning("These scenarios weigh their costs differently, so a lower cost does not mean a better plan.")
    places = [place for _ in range(0, len(kept), _FIGURES_ABREAST) for place in st.columns(_FIGURES_ABREAST)]
    for place, (name, scenario) in zip(places, kept.items(), strict=False):
        place.markdown(f"**{literal(name)}**")
        place.image(scenario.files["figure.png"])
        with place.container(horizontal=True):
            for file, label in DOWNLOADS.items():
                if file in scenario.files:
                    st.download_button(label, scenario.files[file], file, key=f"kept:{file}:{name}", on_click="ignore")
            st.button("Remove", key=f"remove:{name}", on_click=_forget, args=(name,))


def _as_cost(problem: Problem, name: str) -> str:
    """The name of a cost or an output, or its formula where an expression would misread that name."""
    decisions = [decision for policy in problem.policies.values() for decision in policy.choose]
    usable = name.isidentifier() and name not in (*problem.model.parameters, *decisions)
    return name if usable else str({**problem.outputs, **problem.costs}[name])


def _titles(problem: Problem) -> dict[str, str]:
    """Each policy's title, with its name where two share one."""
    names = Names(problem)
    titles = {name: names.policy(name) for name in problem.policies or ["none"]}
    shared = [title for title in titles.values() if list(titles.values()).count(title) > 1]
    return {name: f"{title} ({name})" if title in shared else title for name, title in titles.items()}


def _choose_policy(inputs: Inputs, label: str, tab: str) -> str:
    titles = _titles(inputs.problem)
    return st.selectbox(label, list(titles), format_func=titles.__getitem__, key=f"{inputs.key}:{tab}", width=500)


def _choose_policies(inputs: Inputs, tab: str, default: Sequence[str]) -> tuple[str, ...]:
    titles = _titles(inputs.problem)
    chosen = st.multiselect("Policies", list(titles), default, titles.__getitem__, key=f"{inputs.key}:{tab}")
    if not chosen:
        st.info("Choose at least one policy.")
    return tuple(chosen)


def _typed_rows(inputs: Inputs) -> dict[int, Row]:
    """Draw the table for a plan, and return the rows that are not blank, by their numbers."""
    problem = inputs.problem
    key = f"{inputs.key}:rows"
    levers = levers_of(problem)
    rows = []
    unit = f"{problem.time_unit} or date" if problem.start_date else problem.time_unit
    example = f"a date as {problem.start_date}, and " if problem.start_date else ""
    st.caption(f"Write {example}a share as 0.4 for 40%. Outside its rows, a lever stays as it is without measures.")
    count = st.session_state.get(key, _FIRST_ROWS) if levers else 0
    for index in range(count):
        cell = st.columns([2, 2, 3, 2])
        visibility: Literal["collapsed", "visible"] = "collapsed" if index else "visible"
        start, end, value = (
            cell[place].text_input(label, key=f"{key}:{index}:{place}", label_visibility=visibility).strip()
            for place, label in ((0, f"From ({unit})"), (1, f"To ({unit})"), (3, "Value"))
        )
        lever = cell[2].selectbox(
            "Lever", list(levers), format_func=levers.__getitem__, key=f"{key}:{index}:2", label_visibility=visibility
        )
        rows.append(Row(start, end, lever, value))
    st.button("Add a row", on_click=lambda: st.session_state.update({key: count + 1}))
    return {number: row for number, row in enumerate(rows, 1) if row.start or row.end or row.value}


def _kept_scenarios() -> dict[str, KeptScenario]:
    kept: dict[str, KeptScenario] = st.session_state.setdefault("kept", {})
    return kept


def _forget(name: str) -> None:
    _kept_scenarios().pop(name, None)


def _offer_to_keep(inputs: Inputs, job_result: JobResult) -> None:
    """Offer to keep a result as a scenario. A name that is empty or taken gets a number."""
    kept = _kept_scenarios()
    result = job_result.answer
    with st.container(horizontal=True, vertical_alignment="bottom"):
        name = st.text_input("Name for this scenario", key="scenario_name", width=200).strip()
        if not st.button("Keep as a scenario", key="keep"):
            return
    if not name or name in kept:
        numbered = (f"{name or 'Scenario'} {number}" for number in itertools.count(2 if name else 1))
        name = next(candidate for candidate in numbered if candidate not in kept)
    inputs_by_label = {"Problem": inputs.problem.title, "Policy": Names(inputs.problem).policy(result.policy)}
    inputs_by_label["Seed"] = str(inputs.seed)
    inputs_by_label |= {field.label: text for field, text in inputs.typed.items()}
    kept[name] = KeptScenario(result, inputs_by_label, job_result.files or {})
    st.success(literal(f"Kept as {name}, under Scenarios."))
