"""The times of histories and transfers are fixed in a run."""

import pytest
from epidemics import sir

from policyopt import ProblemError


def test_the_time_of_a_history_cannot_be_a_lever():
    parameters = {"day": 30, "beta": {"times": [0, "day"], "values": [0.3, 0.1]}}
    with pytest.raises(ProblemError, match="day sets the time of a history"):
        sir({"measures": {"sooner": {"set": {"day": 10}}}}, parameters=parameters)
