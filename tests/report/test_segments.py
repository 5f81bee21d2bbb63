"""The segments of a schedule. Those expected are the parts from which each test builds its schedule."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from policyopt.problem.compiled.plan import Schedule
from policyopt.report.segments import summarise


def daily(values):
    return Schedule(tuple(range(len(values) + 1)), tuple(values))


def test_holds_jumps_and_slopes_are_told_apart():
    values = [0.0] * 40 + [0.7] * 30 + list(np.linspace(0.5, 0.1, 80)) + [0.0] * 50
    segments = [(segment.start, segment.end, segment.first, segment.last) for segment in summarise(daily(values))]
    assert segments == [(0, 40, 0, 0), (40, 70, 0.7, 0.7), (70, 150, 0.5, 0.1), (150, 200, 0, 0)]


def test_a_bump_rises_then_falls():
    segments = summarise(daily(np.sin(np.linspace(0, np.pi, 200))))
    ways = [np.sign(segment.last - segment.first) for segment in segments]
    assert 2 <= len(segments) <= 6
    assert ways == sorted(ways, reverse=True)
    assert max(segment.high for segment in segments) == pytest.approx(1, abs=0.002)


def test_a_short_strong_step_is_kept():
    assert [segment.first for segment in summarise(daily([0.0] * 100 + [0.7] + [0.0] * 99))] == [0, 0.7, 0]


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.floats(0, 1), min_size=1, max_size=200))
def test_segments_cover_the_schedule_and_bound_its_values(values):
    segments = summarise(daily(values))
    # Values within 0.2% of the range count as one hold.
    slack = 0.002 * np.ptp(values)
    assert (segments[0].start, segments[-1].end) == (0, len(values))
    assert all(before.end == after.start for before, after in pairwise(segments))
    for segment in segments:
        inside = values[int(segment.start) : int(segment.end)]
        assert segment.low - slack <= min(inside) <= max(inside) <= segment.high + slack
