"""A question's button, its progress, and its answer. An answer shows only while its question is the one on screen."""

from collections.abc import Callable
from pathlib import PurePath

import streamlit as st

from policyopt.web.figures import table_of, verdicts
from policyopt.web.jobs import Job, Outcome, Question
from policyopt.web.wording import Names, html_table, literal

_REMEMBERED = 12
_DOWNLOADS = {"report.html": "Report", "problem.toml": "Problem file"}


def ask(question: Question, button: str, tab: str, further: Callable[[Outcome], None] | None = None) -> None:
    """Offers to answer a question, and shows the answer if there is one, with anything `further` beside it."""
    outcomes = _collected()
    # No callback: it would hold the question as it stood before an edit that arrives together with the click.
    if st.button(button, key=f"ask:{tab}", type="primary") and not _running(question):
        _stop()
        st.session_state.update({"job": Job(question), f"asked:{tab}": True})
    if _running(question):
        _progress(tab)
    elif (outcome := outcomes.get(question)) is None:
        if st.session_state.get(f"asked:{tab}"):
            st.info(f"There is no answer yet for these inputs. Press **{button}**.")
    elif outcome.answer is None:
        st.error(literal(outcome.message))
    else:
        _show(outcome, tab, further)


def _collected() -> dict[Question, Outcome]:
    outcomes: dict[Question, Outcome] = st.session_state.setdefault("outcomes", {})
    if (job := st.session_state.get("job")) and job.future.done():
        outcomes.pop(job.question, None)
        outcomes[job.question] = st.session_state.pop("job").future.result()
        if len(outcomes) > _REMEMBERED:
            del outcomes[next(iter(outcomes))]
    return outcomes


def _running(question: Question) -> bool:
    job: Job | None = st.session_state.get("job")
    return job is not None and job.question == question


def _stop() -> None:
    if job := st.session_state.pop("job", None):
        job.stop()


@st.fragment(run_every=0.5)
def _progress(tab: str) -> None:
    job: Job | None = st.session_state.get("job")
    if job is None or job.future.done():
        st.rerun()
    st.info(literal(f"Working, {job.progress()}"), icon=":material/hourglass_top:")
    st.button("Stop", key=f"stop:{tab}", on_click=_stop)


def _show(outcome: Outcome, tab: str, further: Callable[[Outcome], None] | None) -> None:
    files = outcome.files or {}
    for tone, message in verdicts(outcome.answer):
        getattr(st, tone)(literal(message))
    rows = table_of(outcome.answer)
    picture, numbers = st.columns([3, 2]) if len(rows[0]) <= 4 else (st.container(), st.container())
    picture.image(files["figure.png"], width=900)
    numbers.html(html_table(rows))
    with numbers.container(horizontal=True):
        tables = {name: f"{Names.key(PurePath(name).stem)} (CSV)" for name in files if name.endswith(".csv")}
        for name, label in (_DOWNLOADS | tables).items():
            if name in files:
                key = f"download:{tab}:{name}"
                st.download_button(label, files[name], name, key=key, on_click="ignore", icon=":material/download:")
    if further:
        with numbers:
            further(outcome)
    with st.expander("In words, with the checks", expanded=True):
        st.code(outcome.text, language=None, wrap_lines=True)
