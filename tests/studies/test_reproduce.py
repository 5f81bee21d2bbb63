"""The `reproduce` study: the rows of the five papers, and their policies against optimised ones."""

import csv
import json
import subprocess
import sys
from functools import cache

import pytest

import policyopt
from policyopt.problem.progress import silent
from policyopt.results.warnings import Code
from policyopt.studies.reproduce import delay, sirdi, study
from policyopt.studies.reproduce.contest import contest
from policyopt.studies.reproduce.experiment import Simulation, printed_row


@cache
def rows_of(model):
    experiments = study.RECIPES[model].experiments
    if model == "delay":
        experiments = [
            delay.one_outbreak,
            delay.stability,
            delay.four_lockdowns,
            lambda: delay.isolated_share((0.29, 0.335)),
            lambda: delay.yearly_infections((0.42, 0.5)),
        ]
    return [row for experiment in experiments for row in experiment().rows]


@pytest.mark.parametrize(
    ("model", "quantity", "computed", "agrees"),
    [
        ("sis", "Largest gap", [0.001154828], True),
        ("sis", "Fig. 5: end time", [104.55172, 150.85331, 232.75412], True),
        ("sis", "Fig. 7", [12.039034, 13.588910, 15.127657], False),
        ("delay", "Fig. 1b: share", [0.6683264], True),
        ("delay", "Infections that it saves", [29.11420], True),
        ("delay", "Stationary incidence", [3508.817, 5263.153], False),
        ("delay", "over 1,000 days", [0.29], True),
        ("delay", "over 365 days", [0.335], False),
        ("delay", "Fig. 3a", [1090688, 820835.7, 1087658, 1088267], False),
        ("delay", "Fig. 4: yearly infections over 4", [1088267, 1135763], False),
        ("seirs", "day 10 for α = 0.2", [0.04969706, 0.04407926], False),
        ("seirs", "day 10 for α = 0.6", [0.01350192, 0.007054179], False),
        ("seirs", "day 20", [0.5917077, 0.5843056], None),
        ("seirs", "day 30 for α = 0.29", [0.1724090, 0.1172018], False),
        ("seirs", "day 30 for α = 0.5", [0.1280704, 0.1172018], True),
        ("seirs", "day 30 for α = 1", [0.1193882, 0.1172018], True),
        ("seirs", "β2 = 0.05", [71.73346, 63.15161, 56.76274, 41.24483], False),
        ("seirs", "second peak", [0.02959192, 0.2842018, 0.8131212, 1.275989], True),
        ("relay", "Experiment 2: P1", [20, 490], False),
        ("relay", "1 B (30, 10) cycles", [33.59021, 11.67567], None),
        ("relay", "2 (400, 200) cycles", [45.76812, 44.04956], None),
        ("relay", "BetBet (38, 28) cycles", [38.16457, 21.49235], None),
        ("sirdi", "SIR: day", [94.60228], True),
        ("sirdi", "SIRD: day", [100.57915], False),
        ("sirdi", "σ = 0.1: I on day 30", [0.004406770, 0.004481689], True),
        ("sirdi", "σ = 0.6: I on day 100", [1.156145e-4, 1.173192e-4], True),
        ("sirdi", "Eq. (13)", [1.633366, 1.627487, 1.438280, 1.636364], True),
    ],
)
def test_rows(model, quantity, computed, agrees):
    """Each row has its check value, and `agrees` says whether that matches what the paper prints.

    The check values were computed from the papers' equations without policyopt; for the ODEs, by 8th-order Runge-Kutta
    at a relative tolerance of 1e-11 or less.
    """
    (row,) = (row for row in rows_of(model) if quantity in row.quantity)
    assert (row.computed, row.agrees) == (pytest.approx(computed), agrees)


@pytest.mark.parametrize("model", study.RECIPES)
def test_simulations_match_closed_forms_and_every_difference_is_explained(model):
    with_closed_form = [row for row in rows_of(model) if row.closed_form]
    assert with_closed_form
    for row in with_closed_form:
        # The delay model's formula leaves out the first case, which never recovers, and the rebound after release.
        assert row.computed == pytest.approx(row.closed_form, rel=1e-3 if model == "delay" else 1e-6), row.quantity
    assert all(bool(row.why) == (row.agrees is False) for row in rows_of(model))


def test_a_printed_number_is_judged_at_its_own_precision():
    assert [printed_row("", text, 1666.94).agrees for text in ("1,667", "1666.9", "1667.0")] == [True, True, False]


def test_the_best_share_beats_the_closed_form_on_a_finite_horizon():
    result = contest(delay.RECIPE.challenges[0], {})
    # Check values for the least total over 1,000 days, computed from the paper's equations without policyopt.
    assert result.optimised.objective == pytest.approx(671936.7)
    assert result.optimised.decisions["share"] == pytest.approx(0.29363, abs=2e-5)
    assert result.saving > 0


def test_the_four_lockdowns_searched_include_the_papers_at_its_cost():
    # The lockdowns of Fig. 3a last 130 days from days 0, 215, 430 and 635, and each isolates 42% of a million.
    paper = {"wait1": 0, "wait2": 85, "wait3": 85, "wait4": 75}
    paper |= {f"{name}{nth}": value for name, value in (("days", 130), ("share", 0.42)) for nth in (1, 2, 3, 4)}
    result = contest(delay.RECIPE.challenges[1]._replace(values=paper | {"horizon": 770}), {})
    assert result.spent == pytest.approx([4 * 130 * 0.42] * 2)
    assert result.optimised.constraints["budget"].limit == pytest.approx(1e6 * result.spent[0])
    assert result.saving == pytest.approx(0, abs=1e-9)


def test_the_best_split_of_isolation_at_equal_cost():
    result = contest(sirdi.RECIPE.challenges[0]._replace(values={"horizon": 150}), {"trials": 8})
    infected, healthy = result.optimised.decisions.values()
    # The problem's cost, integral(sigma_I^2) / 3000, at the paper's sigma_I = 0.1.
    assert result.spent == pytest.approx([0.1**2 * 150 / 3000] * 2)
    # Lagrange's condition for the least (1 - infected)(1 - healthy) at a fixed infected² + 3 healthy².
    assert infected * (1 - infected) == pytest.approx(3 * healthy * (1 - healthy), rel=1e-3)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("papers")
    command = [sys.executable, "-m", "policyopt", "reproduce", "sis", "--trials", "8", "--json", "--out", out]
    process = subprocess.run(command, capture_output=True, check=True)
    assert json.loads(process.stdout) == json.loads((out / "result.json").read_bytes())
    return out


def test_the_command_writes_a_page_with_its_figures(folder):
    page = (folder / "README.md").read_text(encoding="utf-8")
    assert "policyopt reproduce sis --trials 8 --out DIR" in page
    # The paper's printed value, and the check value of test_rows.
    assert "cosine ramps | 0.00115 | 0.00115483 |  | agrees |" in page
    for name in ("sis.png", "figure.png"):
        assert f"({name})" in page
        assert (folder / name).read_bytes().startswith(b"\x89PNG")
    with (folder / "values.csv").open(encoding="utf-8-sig") as table:
        values = [float(line["computed"]) for line in csv.DictReader(table)]
    assert values == [value for row in rows_of("sis") for value in row.computed]


def test_a_saved_answer_can_be_drawn_again(folder):
    saved = policyopt.load_result(folder)
    assert saved.papers[0].panels
    # The paper's policy and the optimised one.
    assert len(policyopt.plot(saved).axes[0].lines) == 2
    assert "% lower" in policyopt.describe(saved)


def test_a_catalogue_name_selects_its_paper():
    assert list(study.recipes_for("sir_births")) == ["relay"]


def test_a_part_that_fails_is_named_and_the_rest_are_kept():
    def impossible():
        return Simulation("sir", -1)

    recipe = delay.RECIPE._replace(experiments=[impossible, delay.stability], challenges=[])
    answer = study.reproduce({"delay": recipe}, {}, silent)
    assert answer.status == "failed"
    assert [warning.code for warning in answer.warnings] == [Code.FAILED]
    assert answer.papers[0].rows
    assert "delay, impossible: horizon" in policyopt.describe(answer)


@pytest.mark.parametrize(("options", "message"), [({"model": "realy"}, "relay"), ({"jobs": 0}, "whole number")])
def test_bad_input(options, message):
    with pytest.raises(policyopt.ProblemError, match=message):
        policyopt.reproduce(**options)
