"""The choice of a problem, and its inputs."""

import os
from pathlib import Path
from typing import NamedTuple

import streamlit as st

import policyopt
from policyopt import Problem, ProblemError
from policyopt.web.fields import LIMITS, SECTIONS, WEIGHTS, Field, apply_edits, fields_of
from policyopt.web.wording import Names, literal

FILE_VARIABLE = "POLICYOPT_PAGE_FILE"
"""The environment variable in which `policyopt.serve` names the file to open."""

_GIVEN = "(given)"
_UPLOAD = "(upload)"
_FIRST_EXAMPLE = "hospital_cap"


class Inputs(NamedTuple):
    """What the sidebar holds: the edited problem, the text of each input, and the seed."""

    problem: Problem
    typed: dict[Field, str]
    seed: int
    key: str
    """Tells the widgets of one problem from those of another."""


def inputs() -> Inputs | None:
    """The problem as the sidebar states it; None while an upload is awaited."""
    problem = _choose_problem()
    if problem is None:
        return None
    if problem.scenarios:
        titles: dict[str | None, str] = {None: "As stated", **{name: Names.key(name) for name in problem.scenarios}}
        if scenario := st.selectbox("Start from the scenario", list(titles), format_func=titles.__getitem__):
            problem = problem.with_values(problem.scenarios[scenario])
    key = str(hash(problem))
    fields = fields_of(problem)
    typed: dict[Field, str] = {}
    keys = {field: f"{key}:{index}" for index, field in enumerate(fields)}
    for section in SECTIONS:
        if in_section := [field for field in fields if field.section == section]:
            with st.expander(section, expanded=section in (LIMITS, WEIGHTS)):
                typed |= {field: _input(field, keys[field]) for field in in_section}
    with st.expander("The search"):
        seed = st.number_input("Seed", 0, 2**32 - 1, help="Another seed starts the search from other plans.")
    originals = {keys[field]: field.text for field in fields}
    unchanged = all(text == field.text for field, text in typed.items())
    st.button("Undo all changes", on_click=lambda: st.session_state.update(originals), disabled=unchanged)
    return Inputs(apply_edits(problem, typed), typed, seed, key)


def _input(field: Field, key: str) -> str:
    """Draw one input, and return its text."""
    # Text, since a number box would show 1e-6 as 0.00, and could hold neither 1 / 6 nor a date.
    st.session_state.setdefault(key, field.text)
    text = st.text_input(literal(field.label), key=key, help=literal(field.note) or None).strip()
    if text != field.text:
        st.caption(literal(f"Changed from {field.text}"))
    return text


@st.cache_resource(show_spinner=False)
def _shipped_problems() -> dict[str, Problem]:
    return {name: policyopt.load(path) for name, path in policyopt.examples().items()}


def _choose_problem() -> Problem | None:
    """Offer the given file, an upload and the shipped problems. None while an upload is awaited."""
    given = os.environ.get(FILE_VARIABLE)
    shipped = _shipped_problems()
    titles = {_GIVEN: Path(given).name} if given else {}
    titles |= {_UPLOAD: "Upload a problem file…"}
    titles |= {name: problem.title or Names.key(name) for name, problem in shipped.items()}
    first = list(titles).index(_GIVEN if given else _FIRST_EXAMPLE)
    choice = st.selectbox("Problem", list(titles), first, format_func=titles.__getitem__, key="problem")
    if given and choice == _GIVEN:
        # The page fits nothing, and its downloads should not name the data's place on this machine.
        return policyopt.load(given).replace(fit=None)
    if choice != _UPLOAD:
        return shipped[choice]
    if (upload := st.file_uploader("Problem file (TOML)")) is None:
        return None
    try:
        return policyopt.load(upload.getvalue())
    except ProblemError as error:
        raise ProblemError(error.cause, error.key, upload.name) from None
