"""The script that Streamlit runs whenever anything on the page changes."""

from collections.abc import Iterator
from contextlib import contextmanager

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from policyopt.web import sidebar, tabs
from policyopt.web.wording import literal, message_of

_STYLE = """<style>
[data-testid="stMainBlockContainer"] { padding: 3rem 3rem 2rem; }
[data-testid="stSidebarHeader"] { height: 2rem; margin: 0; }
.figures { overflow-x: auto; }
.figures table { border-collapse: collapse; font-size: 0.9rem; font-variant-numeric: tabular-nums; }
.figures th, .figures td { padding: 0.35rem 0.7rem; border-bottom: 1px solid #8884; text-align: right; }
.figures tr > :first-child { text-align: left; }
</style>"""
_TABS = {
    "Best plan": tabs.best_plan,
    "Compare policies": tabs.comparison,
    "Your own plan": tabs.own_plan,
    "Trade-off": tabs.frontier,
}


@contextmanager
def _plain_errors(place: DeltaGenerator) -> Iterator[None]:
    """Show any error of the block as a plain message in `place`, so that the rest of the page is still drawn."""
    try:
        yield
    except Exception as error:
        place.error(literal(message_of(error)))


def _page() -> None:
    """Draw the sidebar and every tab."""
    st.set_page_config("policyopt", layout="wide", initial_sidebar_state="expanded")
    st.html(_STYLE)
    top = st.container()
    inputs = None
    with st.sidebar, _plain_errors(top):
        inputs = sidebar.inputs()
        if inputs is None:
            top.info("Choose a problem file on the left. It must hold its own model and tables.")
    if inputs:
        top.header(literal(inputs.problem.title or "Untitled problem"), anchor=False)
    *places, scenarios_tab = st.tabs([*_TABS, "Scenarios"])
    if inputs:
        for place, tab in zip(places, _TABS.values(), strict=True):
            with place, _plain_errors(place):
                tab(inputs)
    with scenarios_tab, _plain_errors(scenarios_tab):
        tabs.scenarios()


if __name__ == "__main__":
    _page()
