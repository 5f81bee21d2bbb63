"""The table of the reference simulator's totals."""

import pytest
from simulation.reference.runs import METER, Replay

from policyopt.problem.totals import TOTALS
from policyopt.simulation.reference.totals import IMPLEMENTATIONS, Implementation


def test_every_total_has_an_implementation():
    assert list(IMPLEMENTATIONS) == list(TOTALS)


def test_a_total_without_an_implementation_raises(monkeypatch):
    monkeypatch.delitem(IMPLEMENTATIONS, "days_active")
    with pytest.raises(KeyError, match="days_active"):
        Replay(METER, 10, "days_active(u)")


def test_one_entry_is_the_whole_implementation(monkeypatch):
    """The entry put in for `peak` gives the subject's first value, which is the fixture's S."""
    first = Implementation(lambda record, total: record.signals[total][0][0, 0], IMPLEMENTATIONS["peak"].signals)
    monkeypatch.setitem(IMPLEMENTATIONS, "peak", first)
    assert Replay(METER, 10, "peak(S + t)").totals == [100]
