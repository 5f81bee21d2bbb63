"""The public functions as docs/commands.md presents them."""

import re
import signal
from contextlib import suppress
from pathlib import Path

import pytest

import policyopt

MANUAL = (Path(__file__).parents[1] / "docs/commands.md").read_text(encoding="utf-8")


def test_every_public_name_loads():
    for name in policyopt.__all__:
        assert getattr(policyopt, name).__name__ == name


def test_every_public_name_is_in_the_manual():
    assert [name for name in policyopt.__all__ if f"`{name}" not in MANUAL] == []


def test_the_manuals_example_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", MANUAL, re.DOTALL)[1], {})
    # The example fixes the 50%. The day is this solver's answer, as for tests/problems/lockdown_start.toml.
    assert "reduce contacts by 50% from day 14" in capsys.readouterr().out
    assert policyopt.load_result("out").status == "solved"


def test_ctrl_c_ends_a_solve_even_if_a_solver_swallows_it():
    messages = []

    def swallow(message):
        messages.append(message)
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            policyopt.solve("hospital_cap", progress=swallow)
    finally:
        signal.signal(signal.SIGINT, before)
    assert len(messages) == 1
