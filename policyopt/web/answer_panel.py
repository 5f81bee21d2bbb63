"""A question's button, its progress, and its answer. An answer shows only while its question is the one on screen."""

from collections.abc import Callable
from pathlib import PurePath

import streamlit as st

from policyopt.web.jobs import Job, JobResult, Question
from policyopt.web.summary import table_of, verdicts
from policyopt.web.wording import Names, html_table, literal

_MOST_REMEMBERED = 12
_MOST_COLUMNS_BESIDE_FIGURE = 4
DOWNLOADS = {"report.html": "Report", "problem.toml": "Problem file"}


def ask(question: Question, button: str, tab: str, extra: Callable[[JobResult], None] | None = None) -> None:
    """Offer to answer a question, and show the answer if there is one. `extra` draws more beside it."""
    job_results = _finished_jobs()
    # No callback: it would hold the question as it stood before an edit that arrives together with the click.
    if st.button(button, key=f"ask:{tab}", type="primary") and not _is_running(question):
        _stop()
        st.session_state.update({"job": Job(question), f"asked:{tab}": True})
    if _is_running(question):
        _show_progress(tab)
    elif (job_result := job_results.get(question)) is None:
        if st.session_state.get(f"asked:{tab}"):
            st.info(f"There is no answer yet for these inputs. Press **{button}**.")
    elif job_result.answer is None:
        st.error(literal(job_result.message))
    else:
        _show_answer(job_result, tab, extra)


def _finished_jobs() -> dict[Question, JobResult]:
    """The results of this session's last few jobs, including one that has just finished."""
    job_results: dict[Question, JobResult] = st.session_state.setdefault("job_results", {})
    job: Job | None = st.session_state.get("job")
    if job and job.future.done():
        job_results.pop(job.question, None)
        job_results[job.question] = st.session_state.pop("job").future.result()
        if len(job_results) > _MOST_REMEMBERED:
            del job_results[next(iter(job_results))]
    return job_results


def _is_running(question: Question) -> bool:
    job: Job | None = st.session_state.get("job")
    return job is not None and job.question == question


def _stop() -> None:
    if job := st.session_state.pop("job", None):
        job.stop()


@st.fragment(run_every=0.5)
def _show_progress(tab: str) -> None:
    """Show what the job is doing, and redraw the page once it has finished."""
    job: Job | None = st.session_state.get("job")
    if job is None or job.future.done():
        st.rerun()
    st.info(literal(f"Working, {job.progress()}"), icon=":material/hourglass_top:")
    st.button("Stop", key=f"stop:{tab}", on_click=_stop)


def _show_answer(job_result: JobResult, tab: str, extra: Callable[[JobResult], None] | None) -> None:
    """Show an answer's verdicts, figure, table, downloads and text."""
    files = job_result.files or {}
    for tone, message in verdicts(job_result.answer):
        getattr(st, tone)(literal(message))
    rows = table_of(job_result.answer)
    picture, numbers = (
        st.columns([3, 2]) if len(rows[0]) <= _MOST_COLUMNS_BESIDE_FIGURE else (st.container(), st.container())
    )
    picture.image(files["figure.png"], width=900)
    numbers.html(html_table(rows))
    with numbers.container(horizontal=True):
        tables = {name: f"{Names.key(PurePath(name).stem)} (CSV)" for name in files if name.endswith(".csv")}
        for name, label in (DOWNLOADS | tables).items():
            if name in files:
                key = f"download:{tab}:{name}"
                st.download_button(label, files[name], name, key=key, on_click="ignore", icon=":material/download:")
    if extra:
        with numbers:
            extra(job_result)
    with st.expander("In words, with the checks", expanded=True):
        st.code(job_result.text, language=None, wrap_lines=True)
