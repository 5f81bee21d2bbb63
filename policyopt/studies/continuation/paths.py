"""Cutting a path of points into segments."""

import math
from collections.abc import Sequence
from itertools import pairwise

_WORTH_SHARING = 8
"""From this many steps, a run of the path is cut into an even number of segments, for two workers to share."""


def split_path(path: Sequence[str], max_steps: int, breaks: Sequence[str] = ()) -> list[list[str]]:
    """The path in segments of at most `max_steps`, each beginning where the last ended. One ends at each break."""
    fixed_cuts = sorted({0, len(path) - 1, *(index for index, name in enumerate(path) if name in breaks)})
    cuts = [0]
    for first, last in pairwise(fixed_cuts):
        steps = last - first
        count = math.ceil(steps / max_steps)
        if count % 2 == 1 and steps >= _WORTH_SHARING:
            count += 1
        cuts += (first + steps * part // count for part in range(1, count + 1))
    return [list(path[first : last + 1]) for first, last in pairwise(cuts)]


def end_points(segments: Sequence[Sequence[str]]) -> set[str]:
    """The first and the last point of every segment."""
    return {name for segment in segments for name in (segment[0], segment[-1])}
