import re
from pathlib import Path

import policyopt

MANUAL = (Path(__file__).parents[1] / "docs/commands.md").read_text(encoding="utf-8")


def test_every_public_name_loads_and_is_in_the_manual():
    for name in policyopt.__all__:
        assert getattr(policyopt, name).__name__ == name
        assert f"`{name}" in MANUAL


def test_the_manuals_example_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", MANUAL, re.DOTALL)[1], {})
    assert "reduce contacts by 50% from day 14" in capsys.readouterr().out
    assert policyopt.load_result("out").status == "solved"
