"""The table `uncertainty`: its distributions, its errors, and samples from a file."""

import numpy as np
import pytest

import policyopt
from policyopt.optimize.uncertainty.sampling import Use, draw_samples

FILE = 'horizon = 10\n[model]\nuse = "sir"\n[uncertainty]\ntable = "fit.csv"\n'


def problem(**uncertainty):
    model = {"use": "sir", "parameters": {"beta": 0.4, "season": "1 + t"}}
    return policyopt.Problem(horizon=10, model=model, uncertainty=uncertainty)


def normal(**keys):
    return {"parameters": {"beta": {"distribution": "normal", **keys}}}


@pytest.mark.parametrize(
    ("distribution", "mean", "sd"),
    [
        # Uniform on [0.2, 0.8]: the sd is the width over sqrt(12).
        (["beta / 2", "2 * beta"], 0.5, 0.6 / 12**0.5),
        # The half-normal distribution.
        ({"distribution": "normal", "mean": 0, "sd": 1, "min": 0}, (2 / np.pi) ** 0.5, (1 - 2 / np.pi) ** 0.5),
        # Triangular on [0, b] with mode 0: mean b / 3, variance b^2 / 18. The rest are given by their moments.
        ({"distribution": "triangular", "min": 0, "mode": 0, "max": 3}, 1, 0.5**0.5),
        ({"distribution": "lognormal", "mean": 0.3, "sd": 0.1}, 0.3, 0.1),
        ({"distribution": "gamma", "mean": 0.3, "sd": 0.1}, 0.3, 0.1),
        ({"distribution": "beta", "mean": 3, "sd": 0.5, "min": 2, "max": 6}, 3, 0.5),
    ],
)
def test_each_distribution_has_its_moments(distribution, mean, sd):
    values = [
        sample["beta"]
        for sample in draw_samples(problem(parameters={"beta": distribution}), Use.TUNING, 5000, 0).samples
    ]
    assert (np.mean(values), np.std(values)) == pytest.approx((mean, sd), rel=2e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "uncertainty: nothing is uncertain"),
        ({"parameters": {"betta": [0, 1]}}, "uncertainty.parameters.betta: .*did you mean beta"),
        ({"parameters": {"I": [0, 1]}}, "I is a compartment"),
        ({"parameters": {"season": [0, 1]}}, "changes with time"),
        ({"parameters": {"beta": [1, 0]}}, "min must be below max"),
        (normal(mean=1), "takes mean and sd"),
        (normal(mean=1, sd=0), "uncertainty.parameters.beta.sd: sd must be positive"),
        (normal(mean=1, sd=1) | {"optimize": "worst"}, "no worst case"),
        (normal(mean=1, sd=1) | {"probability": 95}, "uncertainty.probability: expected a share"),
        (normal(mean=1, sd=1) | {"level": 0.9}, "no effect without"),
        (normal(mean=1, sd=1) | {"table": {"beta": [1, 2]}}, "keep one"),
        ({"table": {"beta": [1, 2], "gamma": [1, 2, 3]}}, "equally long"),
        ({"timing": {"lockdown": [0, 1]}}, "timing.measures.NAME"),
        ({"timing": {"measures": {"lockdown": [0, 1]}}}, "unknown measure"),
    ],
)
def test_bad_input_is_explained(keys, message):
    with pytest.raises(policyopt.ProblemError, match=message):
        problem(**keys)


def test_setting_a_name_fixes_it():
    both = problem(parameters={"beta": [0.2, 0.4]}, table={"gamma": [0.1, 0.2]})
    assert both.with_values({"gamma": 0.1}).uncertainty.names == ["beta"]
    assert both.with_values({"gamma": 0.1, "beta": 0.3}).uncertainty is None


def test_a_csv_file_is_inlined_and_its_rows_stay_together(tmp_path):
    (tmp_path / "problem.toml").write_text(FILE)
    (tmp_path / "fit.csv").write_text("beta, gamma\n0.2,0.1\n\n0.4,0.2\n")
    loaded = policyopt.load(tmp_path / "problem.toml")
    assert [sample["beta"] / sample["gamma"] for sample in draw_samples(loaded, Use.REPORTING, 10, 0).samples] == [2, 2]
    (tmp_path / "fit.csv").write_text("beta,gamma\n0.2,0.1\n0.4,NA\n")
    assert policyopt.load(*policyopt.save(loaded, tmp_path / "copy.toml")) == loaded
    with pytest.raises(policyopt.ProblemError, match=r"fit\.csv: line 3: expected a number for gamma"):
        policyopt.load(tmp_path / "problem.toml")
