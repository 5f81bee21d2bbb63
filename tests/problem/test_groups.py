"""Models with groups, against the same model without groups and against the multi-group final-size relation."""

import pickle
import tomllib

import numpy as np
import pytest

import policyopt
from policyopt import ProblemError
from policyopt.io.problem_file import problem_text
from policyopt.problem.problem import compiled_problem
from policyopt.problem.schema.bands import suffix_of, sum_into_bands

PEOPLE = np.array([200.0, 500, 300])
HOME = np.array([[2, 1.5, 0.2], [0.5, 2, 0.4], [0.3, 0.6, 1]])
SCHOOL = np.array([[6, 1, 0], [0.3, 0.2, 0], [0, 0, 0]])
SUFFIXES = ["0_19", "20_64", "65_plus"]
GROUPS = {
    "bands": [0, 20, 65],
    "population": PEOPLE,
    "contacts": {"home": HOME, "school": SCHOOL},
    "ranges": {"adults": "20+"},
}
ALIKE = {"contacts": {"all": np.tile(PEOPLE / 100, (3, 1))}}


def problem(groups=(), model=(), **tables):
    model = {"use": "sir", "groups": GROUPS | dict(groups), **dict(model)}
    return policyopt.load({"horizon": 100, "model": model, **tables})


def outputs(grouped):
    result = policyopt.simulate(grouped)
    assert result.check.passed
    return result.outputs


def final_shares(matrix, seed):
    """The share of each group that is ever infected: the fixed point of z = 1 - (1 - seed) exp(-K z)."""
    shares = np.ones(3)
    for _ in range(3000):
        shares = 1 - (1 - seed) * np.exp(-matrix @ shares)
    return shares


@pytest.mark.parametrize("use", ["seir", "sis", "sir_births", "sirdi", "seirs_no_immunity", "delay_sir"])
def test_groups_that_are_alike_give_the_plain_model(use):
    totals = {"peak": "peak(I)", "cases": "integral(infection)", "steepest": "peak(rate(I))", "left": "final(S)"}
    plain = policyopt.load({"horizon": 100, "model": {"use": use}, "outputs": totals})
    assert outputs(problem(ALIKE, {"use": use}, outputs=totals)) == pytest.approx(outputs(plain), rel=1e-7)


def test_triggers_and_settings_act_on_the_totals():
    measure = {"when": "I >= 0.05", "until": "I <= 0.02", "set": {"u": 0.8}}
    tables = {"policies": {"p": {"measures": {"m": measure}}}, "outputs": {"days": "days_on(m)", "R": "final(R)"}}
    plain, values = policyopt.load({"horizon": 100, "model": {"use": "sir"}, **tables}), {"beta": 0.4, "I": 0.001}
    assert outputs(problem(ALIKE, **tables).with_values(values)) == pytest.approx(outputs(plain.with_values(values)))


@pytest.mark.parametrize(
    "written",
    [
        {"flows": {"infection": "S -> I: beta * a * b * S * I / N"}},
        {"flows": {"infection": "S -> I: force * S"}, "definitions": {"force": "beta * a * b * I / (S + I + R)"}},
        {"flows": {"infection": "S -> I: new"}, "definitions": {"new": "beta * a * S * shed / N", "shed": "b * I"}},
    ],
)
def test_final_sizes_follow_the_next_generation_matrix(written):
    a, b, gamma, risk = np.array([[0.5, 1, 1.4], [0.7, 1.2, 1], [0.3, 0.2, 0.15], [0.001, 0.01, 0.1]])
    groups = {"parameters": {"a": a, "b": b, "gamma": gamma, "risk": risk}, "per_contact": True}
    groups |= {"susceptibility": ["a"], "infectiousness": ["b"]}
    totals = {suffix: f"final(R_{suffix})" for suffix in SUFFIXES} | {"deaths": "integral(risk * recovery)"}
    grouped = problem(groups, {**written, "parameters": {"beta": 0.15, "N": "population"}}, outputs=totals)
    simulated = outputs(grouped.with_values({"horizon": 900, "closed_school": 0.25, "shielded_65_plus": 0.5}))
    out = np.array([1, 1, 0.5])
    cases = PEOPLE * final_shares(0.15 * np.outer(a * out, b * out / gamma) * (HOME + 0.75 * SCHOOL), 1e-4)
    assert list(simulated.values()) == pytest.approx([*cases, risk @ cases], rel=1e-6)


@pytest.mark.parametrize("reciprocal", [False, True])
def test_r0_is_the_largest_eigenvalue(reciprocal):
    """R0 is beta / gamma = 3, times the spectral radius of the contacts unless they are scaled to 1."""
    met = PEOPLE[:, None] * (HOME + SCHOOL)
    largest = np.linalg.eigvals(((met + met.T) / 2 if reciprocal else met) / PEOPLE[:, None]).real.max()
    for per_contact, expected in ((True, 3 * largest), (False, 3)):
        grouped = problem({"reciprocal": reciprocal, "per_contact": per_contact})
        assert pytest.approx(expected) == policyopt.analyze(grouped).R0


def test_a_value_reaches_the_groups_that_its_name_stands_for():
    """The values are those set here, and otherwise the catalogue's gamma = 0.1."""

    def gammas(grouped):
        return [compiled_problem(grouped).constants[f"gamma_{suffix}"] for suffix in SUFFIXES]

    grouped = problem({"parameters": {"gamma": {"65+": "gamma / 2"}}})
    assert gammas(grouped.with_values({"gamma": 0.4})) == [0.4, 0.4, 0.2]
    assert gammas(grouped.with_values({"gamma_adults": 0.3})) == [0.1, 0.3, 0.3]
    listed = problem({"parameters": {"gamma": [1, 2, 3]}})
    assert gammas(listed.with_values({"gamma_0_19": 5})) == [5, 2, 3]
    assert gammas(listed.with_values({"gamma_all": 5})) == [5, 5, 5]
    assert compiled_problem(listed.with_values({"I_65_plus": 0.25})).dynamics.initial_values()["I_65_plus"] == 0.25
    with pytest.raises(ProblemError, match="each group has its own gamma"):
        listed.with_values({"gamma": 5})


def test_a_measure_scales_every_group_and_a_cost_averages_them():
    """By population, gamma averages 0.2 * 0.1 + 0.5 * 0.2 + 0.3 * 0.3 = 0.21, and adults are 0.8 for 100 days."""
    policy = {"measures": {"m": {"scale": {"gamma": 2}, "set": {"u_adults": 0.5}}}}
    totals = {"gamma": "lowest(gamma)", "effort": "integral(u^2)"}
    grouped = problem({"parameters": {"gamma": [0.1, 0.2, 0.3]}}, policies={"p": policy}, outputs=totals)
    assert outputs(grouped) == pytest.approx({"gamma": 2 * 0.21, "effort": 100 * 0.8 * 0.25})


def test_one_stock_goes_to_the_group_that_it_helps():
    """The groups do not meet and only the old die, so they get the whole stock of 0.1."""
    grouped = problem(
        {"parameters": {"risk": [0, 0, 1]}, "contacts": {"home": np.eye(3)}},
        {"parameters": {"v": 0}, "flows": {"vaccination": "S -> R: v * S"}},
        costs={"deaths": "integral(risk * infection)"},
        constraints={"stock": "integral(vaccination) <= 0.1"},
        outputs={"old": "integral(vaccination_65_plus)"},
        policies={"p": {"controls": {"v_each": {"min": 0, "max": 0.05, "step": 50}}}},
    )
    result = policyopt.solve(grouped)
    assert list(result.controls) == [f"v_{suffix}" for suffix in SUFFIXES]
    assert result.outputs["old"] == pytest.approx(0.1, rel=1e-3)
    assert result.peak.of == "I"


def test_a_problem_survives_saving():
    grouped = policyopt.load("age_groups")
    assert policyopt.load(tomllib.loads(problem_text(grouped))) == grouped == pickle.loads(pickle.dumps(grouped))
    assert hash(grouped) == hash(grouped.replace())


def test_labels_in_usual_spellings():
    labels = ["0 to 4", "5–9 years", "[10,15)", "under 1", "85 and over", "care home"]
    assert list(map(suffix_of, labels)) == ["0_4", "5_9", "10_14", "0", "85_plus", "care_home"]
    assert sum_into_bands({"0": 1, "1": 2, "2-9": 4, "10+": 8}, ["0-1", "2+"]) == [3, 12]


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ({"population": {"0-29": 1, "30-64": 1, "65+": 1}}, "0-29 does not fit into the band 0-19"),
        ({"population": {"0-19": 1, "20-59": 1, "65+": 1}}, "60-64 are missing"),
        ({"population": {"0-19": 1, "20+": 1}}, r"20\+ does not fit"),
        ({"population": [1, 2]}, "each of the 3 groups"),
        ({"bands": [0, 20]}, "3 rows, but there are 2 bands"),
        ({"bands": []}, "nothing says what the 3 rows"),
        ({"contacts": {"home": HOME, "school": SCHOOL, "all": HOME + SCHOOL}}, "count twice"),
        ({"ranges": {"old": "60+"}}, "cuts through the band 20-64"),
        ({"parameters": {"gama": [1, 2, 3]}}, "did you mean gamma"),
        ({"parameters": {"N": [1, 2, 3]}}, "N is a number of people"),
    ],
)
def test_a_mismatch_is_named(groups, message):
    with pytest.raises(ProblemError, match=message):
        problem(groups)


def test_what_has_two_readings_is_refused():
    groups = {"parameters": {"a": [1, 2, 3]}}
    with pytest.raises(ProblemError, match="either person"):
        problem(groups, {"definitions": {"shed": "a * I"}, "flows": {"infection": "S -> I: beta * S * shed"}})
    with pytest.raises(ProblemError, match="cannot multiply a total"):
        problem(groups, costs={"c": "a * integral(I)"})
    with pytest.raises(ProblemError, match="a sum over groups"):
        problem(policies={"p": {"measures": {"m": {"isolate": {"from": "S", "to": "R", "amount": 0.1}}}}})


def test_a_scenario_takes_the_names_that_set_takes():
    values = {"gamma_all": 0.2, "I_adults": 0.01}
    grouped = problem(outputs={"cases": "integral(infection)"}, scenarios={"s": values})
    assert policyopt.simulate(grouped, scenario="s").outputs == outputs(grouped.with_values(values)) != outputs(grouped)
    with pytest.raises(ProblemError, match=r"scenarios\.s: unknown parameter or decision gamma_old"):
        problem(scenarios={"s": {"gamma_old": 0.2}})
