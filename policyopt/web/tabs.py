"""What each tab of the page asks."""

from collections.abc import Sequence
from functools import partial
from typing import Literal, NamedTuple

import streamlit as st

from policyopt import Problem, Result
from policyopt.web.asking import ask
from policyopt.web.figures import cells, side_by_side
from policyopt.web.jobs import Outcome, Question
from policyopt.web.own_plan import Row, beyond_range, levers_of, with_plan
from policyopt.web.sidebar import Inputs
from policyopt.web.wording import Names, html_table, literal

_FIRST_ROWS, _FIGURES_ABREAST = 3, 2
_VERDICTS = {"infeasible": "NO PLAN WITHIN THE LIMITS", "failed": "FAILED ITS CHECK"}


class Kept(NamedTuple):
    result: Result
    inputs: dict[str, str]
    files: dict[str, bytes]


def best_plan(inputs: Inputs) -> None:
    policy = _policy(inputs, "Policy", "solve")
    ask(Question("solve", inputs.problem, (policy,), inputs.seed), "Solve", "solve", partial(_offer_to_keep, inputs))


def comparison(inputs: Inputs) -> None:
    st.caption("Each policy at its best, beside doing nothing.")
    if policies := _policies(inputs, "compare", list(inputs.problem.policies)):
        ask(Question("compare", inputs.problem, policies, inputs.seed), "Compare", "compare")


def own_plan(inputs: Inputs) -> None:
    problem = inputs.problem
    rival = _policy(inputs, "Beside the best plan of the policy", "own")
    if not (rows := _typed_rows(inputs)):
        st.info("Fill in a row to see your plan beside the best.")
        return
    planned, name = with_plan(problem, rows, rival)
    for caution in beyond_range(problem, rows, rival):
        st.warning(literal(caution))
    ask(Question("compare", planned, (name, rival), inputs.seed), "Try my plan", "own")


def frontier(inputs: Inputs) -> None:
    problem, key = inputs.problem, f"{inputs.key}:frontier"
    st.caption("The frontier: plans that no other beats on both of two costs, with the limits kept.")
    if len(choices := list(dict.fromkeys([*problem.costs, *problem.outputs]))) < 2:
        st.info("A trade-off lies between two costs or outputs, and this problem has fewer.")
        return
    left, middle, right = st.columns(3)
    first = left.selectbox("Trade", choices, 0, format_func=Names.key, key=f"{key}:first")
    others = [name for name in choices if name != first]
    second = middle.selectbox("against", others, format_func=Names.key, key=f"{key}:second:{first}")
    points = right.number_input("Plans for each policy", 2, 50, 8, key=f"{key}:points")
    costs = _as_cost(problem, first), _as_cost(problem, second)
    if policies := _policies(inputs, "frontier", list(problem.policies)[:1]):
        ask(Question("frontier", problem, policies, inputs.seed, costs, points), "Find the trade-off", "frontier")


def scenarios() -> None:
    if not (kept := _kept()):
        st.info("After solving under **Best plan**, press **Keep as a scenario**. Those you keep stand here together.")
        return
    st.caption("Each is the answer to its own inputs. Only the inputs that differ are listed.")
    labels = dict.fromkeys(label for own in kept.values() for label in own.inputs)
    differing = [label for label in labels if len({own.inputs.get(label) for own in kept.values()}) > 1]
    columns = []
    for name, own in kept.items():
        verdict = {"Answer": _VERDICTS.get(own.result.status, "checked")}
        columns.append((name, {label: own.inputs.get(label, "") for label in differing} | verdict | cells(own.result)))
    st.html(html_table(side_by_side(columns)))
    if len({tuple(own.result.problem.costs.items()) for own in kept.values()}) > 1:
        st.warning("These scenarios weigh their costs differently, so a lower cost does not mean a better plan.")
    places = [place for _ in range(0, len(kept), _FIGURES_ABREAST) for place in st.columns(_FIGURES_ABREAST)]
    for place, (name, own) in zip(places, kept.items(), strict=False):
        place.markdown(f"**{literal(name)}**")
        place.image(own.files["figure.png"])
        with place.container(horizontal=True):
            for file, label in (("report.html", "Report"), ("problem.toml", "Problem file")):
                if file in own.files:
                    st.download_button(label, own.files[file], file, key=f"kept:{file}:{name}", on_click="ignore")
            st.button("Remove", key=f"remove:{name}", on_click=_forget, args=(name,))


def _as_cost(problem: Problem, name: str) -> str:
    """The name of a cost or an output, or its formula where an expression would misread that name."""
    decisions = [decision for policy in problem.policies.values() for decision in policy.choose]
    usable = name.isidentifier() and name not in (*problem.model.parameters, *decisions)
    return name if usable else str({**problem.outputs, **problem.costs}[name])


def _titles(problem: Problem) -> dict[str, str]:
    names = Names(problem)
    titles = {name: names.policy(name) for name in problem.policies or ["none"]}
    shared = [title for title in titles.values() if list(titles.values()).count(title) > 1]
    return {name: f"{title} ({name})" if title in shared else title for name, title in titles.items()}


def _policy(inputs: Inputs, label: str, tab: str) -> str:
    titles = _titles(inputs.problem)
    return st.selectbox(label, list(titles), format_func=titles.__getitem__, key=f"{inputs.key}:{tab}", width=500)


def _policies(inputs: Inputs, tab: str, default: Sequence[str]) -> tuple[str, ...]:
    titles = _titles(inputs.problem)
    chosen = st.multiselect("Policies", list(titles), default, titles.__getitem__, key=f"{inputs.key}:{tab}")
    if not chosen:
        st.info("Choose at least one policy.")
    return tuple(chosen)


def _typed_rows(inputs: Inputs) -> dict[int, Row]:
    problem, key = inputs.problem, f"{inputs.key}:rows"
    levers, rows = levers_of(problem), []
    unit = f"{problem.time_unit} or date" if problem.start_date else problem.time_unit
    example = f"a date as {problem.start_date}, and " if problem.start_date else ""
    st.caption(f"Write {example}a share as 0.4 for 40%. Outside its rows, a lever stays as it is without measures.")
    for index in range(count := st.session_state.get(key, _FIRST_ROWS) if levers else 0):
        cell = st.columns([2, 2, 3, 2])
        shown: Literal["collapsed", "visible"] = "collapsed" if index else "visible"
        start, end, value = (
            cell[place].text_input(label, key=f"{key}:{index}:{place}", label_visibility=shown).strip()
            for place, label in ((0, f"From ({unit})"), (1, f"To ({unit})"), (3, "Value"))
        )
        lever = cell[2].selectbox(
            "Lever", list(levers), format_func=levers.__getitem__, key=f"{key}:{index}:2", label_visibility=shown
        )
        rows.append(Row(start, end, lever, value))
    st.button("Add a row", on_click=lambda: st.session_state.update({key: count + 1}))
    return {number: row for number, row in enumerate(rows, 1) if row.start or row.end or row.value}


def _kept() -> dict[str, Kept]:
    kept: dict[str, Kept] = st.session_state.setdefault("kept", {})
    return kept


def _forget(name: str) -> None:
    _kept().pop(name, None)


def _offer_to_keep(inputs: Inputs, outcome: Outcome) -> None:
    kept, result = _kept(), outcome.answer
    with st.container(horizontal=True, vertical_alignment="bottom"):
        name = st.text_input("Name for this scenario", key="scenario_name", width=200).strip()
        if not st.button("Keep as a scenario", key="keep"):
            return
    numbered = (f"{name or 'Scenario'} {number}" for number in range(1 + bool(name), len(kept) + 3))
    name = next(own for own in (name, *numbered) if own and own not in kept)
    stated = {"Problem": inputs.problem.title, "Policy": Names(inputs.problem).policy(result.policy)}
    stated["Seed"] = str(inputs.seed)
    stated |= {field.label: text for field, text in inputs.typed.items()}
    kept[name] = Kept(result, stated, outcome.files or {})
    st.success(literal(f"Kept as {name}, under Scenarios."))
