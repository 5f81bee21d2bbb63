"""The page's inputs. Each expected formula is the input with the typed text put in place of the number shown."""

import pytest

import policyopt
from policyopt import ProblemError
from policyopt.problem.totals import TOTALS
from policyopt.web.fields import LIMITS, WEIGHTS, apply_edits, fields_of
from policyopt.web.formulas import TOTAL_WORDS, cap, fill_slots, in_words, weights


@pytest.mark.parametrize(
    ("cost", "shown", "changed"),
    [
        ("0.02 * integral(u^2)", ["0.02"], "7 * integral(u^2)"),
        ("integral(2 * u) * 1e-6", ["1e-6"], "integral(2 * u) * 7"),
        ("integral(u) / 3000", [""], "7 * integral(u) / 3000"),
        ("10^2 * peak(I)^3", [""], "7 * 10^2 * peak(I)^3"),
        ("-final(S) + 2e-3*peak(I) - 4", ["", "2e-3", "4"], "-7 * final(S) + 7*peak(I) - 7"),
        ("peak(I) * -2 + w × final(R - 1)", ["", "w"], "7 * peak(I) * -2 + 7 × final(R - 1)"),
    ],
)
def test_each_term_of_a_cost_has_one_weight(cost, shown, changed):
    slots = weights(cost, ["w"])
    assert [cost[slot.start : slot.end] for slot in slots] == shown
    assert fill_slots(cost, dict.fromkeys(slots, "7")) == changed


@pytest.mark.parametrize(
    ("constraint", "upper", "changed"),
    [
        ("0.04 * peak(I) <= 3000", True, "0.04 * peak(I) <= (1 + 1)"),
        ("0.05 ≥ peak(I)", True, "(1 + 1) ≥ peak(I)"),
        ("final(S) >= 0.15 * N", False, "final(S) >= (1 + 1) * N"),
        ("integral(where(I > 1, 1, 0)) < N - 5", True, "integral(where(I > 1, 1, 0)) < (1 + 1)"),
        ("50 <= peak_time(I)", False, "(1 + 1) <= peak_time(I)"),
        ("day >= 2027-01-04", False, "day >= (1 + 1)"),
    ],
)
def test_the_cap_is_the_side_that_stays_fixed(constraint, upper, changed):
    limit = cap(constraint, ["day"])
    assert (limit.upper, fill_slots(constraint, {limit.slot: "1 + 1"})) == (upper, changed)


def test_an_order_between_decisions_has_no_cap():
    assert cap("warn <= on", ["warn", "on"]) is None


def test_the_page_has_words_for_every_total():
    assert TOTAL_WORDS.keys() == TOTALS.keys()


def test_formulas_are_put_into_words():
    assert in_words("2e4 * peak(I) + integral(u^2)", {"I": "ill", "u": "cut"}) == "2e4 × peak ill + total cut²"


@pytest.mark.parametrize("name", policyopt.examples())
def test_every_shipped_problem_has_distinct_inputs_that_can_be_retyped(name):
    problem = policyopt.load(name)
    fields = fields_of(problem)
    assert len({field.label for field in fields}) == len(fields)
    assert sum(field.section == LIMITS for field in fields) >= len(problem.constraints)
    assert sum(field.section == WEIGHTS for field in fields) >= len(problem.costs)
    assert apply_edits(problem, {field: field.text for field in fields}) == problem
    assert apply_edits(problem, {field: f"({field.text})" for field in fields if field.slot}).horizon == problem.horizon


def test_a_cap_that_is_a_parameter_has_one_input_and_shows_tiny_values():
    problem = policyopt.Problem(
        horizon=9, model={"use": "sir", "parameters": {"most": 1e-6}}, constraints={"beds": "peak(I) <= most"}
    )
    (field,) = (field for field in fields_of(problem) if "most" in field.place or field.section == LIMITS)
    assert (field.section, field.label, field.text) == (LIMITS, "Beds: peak infected, at most", "1e-6")
    assert apply_edits(problem, {field: "2e-6"}).model.parameters["most"] == 2e-6


@pytest.mark.parametrize(("typed", "words"), [("5%", "0.05 for 5%"), ("3,000", "thousands"), (" ", "type a number")])
def test_a_mistake_names_its_input(typed, words):
    problem = policyopt.load("hospital_cap")
    limit, weight = fields_of(problem)[:2]
    with pytest.raises(ProblemError, match=words) as raised:
        apply_edits(problem, {weight: "2", limit: typed})
    assert raised.value.key == "Beds: peak infected, at most"


def test_the_lever_of_a_group_is_named_in_words():
    labels = [field.label for field in fields_of(policyopt.load("age_groups"))]
    # age_groups.toml describes v as the vaccination rate, and its policy "vaccine" has a control for the band 65+.
    assert "Vaccination rate, 65+, at most (Vaccine)" in labels
