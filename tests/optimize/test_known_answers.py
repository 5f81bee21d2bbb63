"""Published optima and closed forms, end to end."""

import pytest
from epidemics import codes, known

import policyopt


def solved(name, **options):
    result = policyopt.solve(known(name), **options)
    assert result.status == "solved"
    assert result.check.gap <= 1e-6
    assert all(constraint.met for constraint in result.constraints.values())
    return result


@pytest.mark.parametrize(
    ("name", "policy", "tolerance", "objective", "within", "decisions"),
    [
        ("lockdown_start", None, 1e-6, 0.59848302, 1e-6, {"day": 14.37642}),
        ("flatten", None, 1e-4, 2.33806311, 1e-4, {}),
        ("flatten", None, 1e-6, 2.33806311, 1e-6, {}),
        ("tuberculosis", None, 1e-4, 5152.0731, 1e-4, {}),  # Betts
        ("tuberculosis", None, 1e-6, 5152.0731, 1e-6, {}),
        ("lowest_peak", None, 1e-6, 0.15056097, 1e-5, {}),  # Morris, Rossine, Plotkin and Levin
        ("sis_ramp", "best", 1e-6, 34.120030, 1e-5, {"day": 10, "adaptation": 7, "alpha1": 0}),
        ("sirdi", "best", 1e-6, 0.21667819, 1e-5, {"infected": 0.410066}),
        ("relay", "thresholds", 1e-6, 0.88674181, 1e-5, {"on": 500}),
        ("delay_isolation", "best", 1e-6, 671936.7, 1e-5, {"k": 0.29363}),
        ("delay_control", None, 1e-4, 0.81756, 1e-4, {}),
    ],
)
def test_optimum(name, policy, tolerance, objective, within, decisions):
    result = solved(name, policy=policy, tolerance=tolerance)
    assert result.objective == pytest.approx(objective, rel=within)
    assert {name: result.decisions[name] for name in decisions} == pytest.approx(decisions, rel=1e-3)


def test_a_budget_is_spent_in_one_block_with_sharp_edges():
    """Britton and Leskelä."""
    result = solved("lockdown_budget", tolerance=1e-6)
    assert result.objective == pytest.approx(0.59490252, rel=1e-6)
    assert result.controls["u"].values == [0, 0.5, 0]
    assert result.controls["u"].times == pytest.approx([0, 14.18021, 34.18021, 100], abs=1e-3)


def test_the_better_of_two_local_optima_is_found_and_the_other_is_named():
    result = solved("hospital_cap")
    assert result.objective == pytest.approx(1.288538, rel=1e-4)
    assert "rebound" not in codes(result)
    assert "2.46" in next(warning.message for warning in result.warnings if warning.code == "local_optima")


def test_an_impossible_cap_gives_the_lowest_peak_within_reach():
    result = policyopt.solve(known("impossible_cap"))
    assert result.status == "infeasible"
    assert not result.constraints["beds"].met
    assert result.constraints["beds"].value == pytest.approx(0.0875292, rel=1e-5)


def test_postponing_past_the_end_is_a_rebound():
    result = solved("rebound")
    assert result.objective == pytest.approx(0.3415508, rel=1e-4)
    assert "to 0.797 " in next(warning.message for warning in result.warnings if warning.code == "rebound")


def test_an_optimum_at_the_edge_of_one_more_round_replays_from_its_printed_values():
    result = solved("seirs_quarantine", policy="thresholds")
    assert result.objective <= 1.3565681
    assert "sensitive" in codes(result)
    again = policyopt.simulate(known("seirs_quarantine"), policy="thresholds", set=result.decisions)
    assert len(again.switches) == len(result.switches)
    assert again.objective == pytest.approx(result.objective, rel=1e-9)


@pytest.mark.parametrize(
    ("name", "values", "figure", "expected"),
    [
        ("sis_ramp", {}, lambda result: result.outputs["lifted"], 105.56320),
        ("sis_ramp", {}, lambda result: result.costs["economy"], 12.039034),
        ("sirdi", {}, lambda result: result.outputs["peak_day"], 121.65481),
        ("relay", {}, lambda result: result.objective, 0.97848297),
        ("seirs_quarantine", {}, lambda result: result.objective, 1.9287714),
        ("delay_isolation", {"horizon": 365}, lambda result: result.objective, 668326.4),
        ("delay_waning", {}, lambda result: result.objective, 1087658.113),
    ],
)
def test_published_plan(name, values, figure, expected):
    result = policyopt.simulate(known(name), set=values)
    assert (result.status, result.check.passed) == ("simulated", True)
    assert figure(result) == pytest.approx(expected, rel=1e-6)


def test_a_rebound_is_told_in_head_counts_and_dates():
    result = policyopt.simulate("city_calendar", policy="none", set={"horizon": 30, "aftermath": 0})
    assert "ends, at day 30 (3 Feb 2027). With every measure off, I goes from 5,257 to " in result.warnings[0].message
