"""Published optima and closed forms, end to end, on the problems in tests/problems.

A "reference value" was computed apart from this code, by a program that is not in the repository. Its method is given
where it is on record. For the models of docs/models/ these are not the papers' printed values: see tests/papers.
"""

import pytest
from epidemics import codes, known

import policyopt
from policyopt.results.warnings import Code


def solve_verified(name, **options):
    """Solve a problem of tests/problems, and assert that the replay confirms the answer and its constraints."""
    result = policyopt.solve(known(name), **options)
    assert result.status == "solved"
    assert result.check.gap <= 1e-6
    assert all(constraint.met for constraint in result.constraints.values())
    return result


@pytest.mark.parametrize(
    ("name", "policy", "tolerance", "objective", "within", "decisions"),
    [
        # Reference value for the tutorial of epirecipes/sir-julia, with the epidemic run to its end.
        ("lockdown_start", None, 1e-6, 0.59848302, 1e-6, {"day": 14.37642}),
        # Closed form: (uncontrolled peak - cap) / (gamma * cap).
        ("flatten", None, 1e-4, 2.33806311, 1e-4, {}),
        ("flatten", None, 1e-6, 2.33806311, 1e-6, {}),
        # Betts, Practical Methods for Optimal Control, gives 5152.07310.
        ("tuberculosis", None, 1e-4, 5152.0731, 1e-4, {}),
        ("tuberculosis", None, 1e-6, 5152.0731, 1e-6, {}),
        # Morris, Rossine, Plotkin and Levin (2021): 0.150561. The further digits are a reference value.
        ("lowest_peak", None, 1e-6, 0.15056097, 1e-5, {}),
        # Reference value at the earliest, fastest and strictest corner of the ranges.
        ("sis_ramp", "best", 1e-6, 34.120030, 1e-5, {"day": 10, "adaptation": 7, "alpha1": 0}),
        # Reference value.
        ("sirdi", "best", 1e-6, 0.21667819, 1e-5, {"infected": 0.410066}),
        # Reference value, the best known: two rounds, which begin at the cap of 500.
        ("relay", "thresholds", 1e-6, 0.88674181, 1e-5, {"on": 500}),
        # Reference value for a horizon of 1,000 days. The source has k = 0.29 (docs/models/delay.md).
        ("delay_isolation", "best", 1e-6, 671936.7, 1e-5, {"k": 0.29363}),
        # Reference value, the best of single shooting from 30 starts.
        ("delay_control", None, 1e-4, 0.81756, 1e-4, {}),
    ],
)
def test_optimum(name, policy, tolerance, objective, within, decisions):
    result = solve_verified(name, policy=policy, tolerance=tolerance)
    assert result.objective == pytest.approx(objective, rel=within)
    assert {name: result.decisions[name] for name in decisions} == pytest.approx(decisions, rel=1e-3)


def test_a_budget_is_spent_in_one_block_with_sharp_edges():
    """Britton and Leskelä prove that one block at full strength is best. Its times and cost are reference values."""
    result = solve_verified("lockdown_budget", tolerance=1e-6)
    assert result.objective == pytest.approx(0.59490252, rel=1e-6)
    assert result.controls["u"].values == [0, 0.5, 0]
    assert result.controls["u"].times == pytest.approx([0, 14.18021, 34.18021, 100], abs=1e-3)


def test_the_better_of_two_local_optima_is_found_with_no_warning_of_the_poor_one():
    """Reference values, by multiple shooting in 2,920 steps: the best known optimum, and a local one at 2.463."""
    result = solve_verified("hospital_cap")
    assert result.objective == pytest.approx(1.288538, rel=1e-4)
    assert Code.REBOUND not in codes(result)
    assert Code.LOCAL_OPTIMA not in codes(result)
    assert sum(search.agrees for search in result.searches) >= 2
    assert pytest.approx(2.463, rel=5e-3) in [search.objective for search in result.searches if not search.agrees]


def test_an_impossible_cap_gives_the_lowest_peak_within_reach():
    """The SIR peak formula under u = 0.2 throughout: R0 = 1.6, S = 0.99 and I = 0.01."""
    result = policyopt.solve(known("impossible_cap"))
    assert result.status == "infeasible"
    assert not result.constraints["beds"].met
    assert result.constraints["beds"].value == pytest.approx(0.0875292, rel=1e-5)


def test_postponing_past_the_end_is_a_rebound():
    """The objective is a reference value, the best known.

    Left alone, an epidemic with R0 = 2 infects the root of z = 1 - exp(-2 z), 0.797, in all.
    """
    result = solve_verified("rebound")
    assert result.objective == pytest.approx(0.3415508, rel=1e-4)
    assert "to 0.797 " in next(warning.message for warning in result.warnings if warning.code == Code.REBOUND)


def test_an_optimum_at_the_edge_of_one_more_round_replays_from_its_printed_values():
    """The bound is a reference value, the best known: five rounds, at the edge of a sixth."""
    result = solve_verified("seirs_quarantine", policy="thresholds")
    assert result.objective <= 1.3565681
    assert Code.SENSITIVE in codes(result)
    again = policyopt.simulate(known("seirs_quarantine"), policy="thresholds", set=result.decisions)
    assert len(again.switches) == len(result.switches)
    assert again.objective == pytest.approx(result.objective, rel=1e-9)


@pytest.mark.parametrize(
    ("name", "values", "figure", "expected"),
    [
        # Reference values at the settings of each paper's figure. SIS: Fig. 2.
        ("sis_ramp", {}, lambda result: result.outputs["lifted"], 105.56320),
        ("sis_ramp", {}, lambda result: result.costs["economy"], 12.039034),
        # Fig. 8. The paper prints 120: see the errata in docs/models/sirdi.md.
        ("sirdi", {}, lambda result: result.outputs["peak_day"], 121.65481),
        # The paper's Slovakia. The costs are the problem file's, here and in the next.
        ("relay", {}, lambda result: result.objective, 0.97848297),
        # Fig. 13.
        ("seirs_quarantine", {}, lambda result: result.objective, 1.9287714),
        # Fig. 1b.
        ("delay_isolation", {"horizon": 365}, lambda result: result.objective, 668326.4),
        # Fig. 3a over three years. The source prints 682,405: see the errata in docs/models/delay.md.
        ("delay_waning", {}, lambda result: result.objective, 1087658.113),
    ],
)
def test_published_plan(name, values, figure, expected):
    result = policyopt.simulate(known(name), set=values)
    assert (result.status, result.check.passed) == ("simulated", True)
    assert figure(result) == pytest.approx(expected, rel=1e-6)


def test_a_rebound_is_told_in_head_counts_and_dates():
    """Day 30 follows from the example's start date, 4 January 2027. The head count is pinned from a run."""
    result = policyopt.simulate("city_calendar", policy="none", set={"horizon": 30, "aftermath": 0})
    assert "ends, at day 30 (3 Feb 2027). With every measure off, I goes from 5,257 to " in result.warnings[0].message
