"""The choice of a problem, and its inputs."""

import os
from pathlib import Path
from typing import NamedTuple

import streamlit as st

import policyopt
from policyopt import Problem, ProblemError
from policyopt.web.fields import LIMITS, SECTIONS, WEIGHTS, Field, edited, fields_of
from policyopt.web.wording import Names, literal

FILE_VARIABLE = "POLICYOPT_PAGE_FILE"
_GIVEN, _UPLOAD, _FIRST = "(given)", "(upload)", "hospital_cap"


class Inputs(NamedTuple):
    problem: Problem
    typed: dict[Field, str]
    seed: int
    key: str
    """Tells the widgets of one problem from those of another."""


def inputs() -> Inputs | None:
    """The problem as the sidebar states it; None while an upload is awaited."""
    if (problem := _chosen()) is None:
        return None
    if problem.scenarios:
        named: dict[str | None, str] = {None: "As stated", **{name: Names.key(name) for name in problem.scenarios}}
        if scenario := st.selectbox("Start from the scenario", list(named), format_func=named.__getitem__):
            problem = problem.with_values(problem.scenarios[scenario])
    key, fields = str(hash(problem)), fields_of(problem)
    typed: dict[Field, str] = {}
    keys = {field: f"{key}:{index}" for index, field in enumerate(fields)}
    for section in SECTIONS:
        if own := [field for field in fields if field.section == section]:
            with st.expander(section, expanded=section in (LIMITS, WEIGHTS)):
                typed |= {field: _input(field, keys[field]) for field in own}
    with st.expander("The search"):
        seed = st.number_input("Seed", 0, 2**32 - 1, help="Another seed starts the search from other plans.")
    originals = {keys[field]: field.text for field in fields}
    unchanged = all(text == field.text for field, text in typed.items())
    st.button("Undo all changes", on_click=lambda: st.session_state.update(originals), disabled=unchanged)
    return Inputs(edited(problem, typed), typed, seed, key)


def _input(field: Field, key: str) -> str:
    # Text, since a number box would show 1e-6 as 0.00, and could hold neither 1 / 6 nor a date.
    st.session_state.setdefault(key, field.text)
    text = st.text_input(literal(field.label), key=key, help=literal(field.note) or None).strip()
    if text != field.text:
        st.caption(literal(f"Changed from {field.text}"))
    return text


@st.cache_resource(show_spinner=False)
def _shipped() -> dict[str, Problem]:
    return {name: policyopt.load(path) for name, path in policyopt.examples().items()}


def _chosen() -> Problem | None:
    given, shipped = os.environ.get(FILE_VARIABLE), _shipped()
    titles = {_GIVEN: Path(given).name} if given else {}
    titles |= {_UPLOAD: "Upload a problem file…"}
    titles |= {name: problem.title or Names.key(name) for name, problem in shipped.items()}
    first = list(titles).index(_GIVEN if given else _FIRST)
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
