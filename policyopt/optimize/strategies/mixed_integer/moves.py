"""Random small changes to a course."""

from collections.abc import Sequence
from random import Random

from policyopt.optimize.strategies.mixed_integer.grid import ControlGrid, ModeSequence, switches

ModeSequences = tuple[ModeSequence, ...]
"""One for each board."""

_TRIES = 40


def neighbour(boards: Sequence[ControlGrid], courses: ModeSequences, random: Random) -> ModeSequences:
    """One to three moves at once, since under a constraint one seldom pays unless another makes up for it."""
    for _ in range(_TRIES):
        moved = list(courses)
        for _ in range(random.choice((1, 1, 2, 2, 2, 3))):
            which = random.randrange(len(boards))
            moved[which] = random.choice(_MOVES)(boards[which], moved[which], random)
        changed = [which for which, course in enumerate(moved) if course != courses[which]]
        if changed and all(boards[which].allows(moved[which]) for which in changed):
            return tuple(moved)
    return courses


def _distance(board: ControlGrid, random: Random) -> int:
    """Usually a cell or two, and now and then a good part of the board."""
    return int((1 + board.cells / 2) ** (random.random() ** 3))


def _other_value(board: ControlGrid, index: int, random: Random) -> int:
    if random.random() < 0.2:
        return random.randrange(len(board.values))
    return min(max(index + random.choice((-1, 1)), 0), len(board.values) - 1)


def _painted(course: ModeSequence, begin: int, end: int, index: int) -> ModeSequence:
    begin, end = max(begin, 0), min(end, len(course))
    return course[:begin] + (index,) * (end - begin) + course[end:]


def _slid(course: ModeSequence, first: int, last: int, by: int) -> ModeSequence:
    """Every switch from the cell `first` to the cell `last` comes later by that many cells."""
    if by > 0:
        return (course[:first] + course[first - 1 : first] * by + course[first:last] + course[last + by :])[
            : len(course)
        ]
    by = min(-by, first)
    return course[: first - by] + course[first:last] + course[last : last + 1] * by + course[last:]


def _shift_switch(board: ControlGrid, course: ModeSequence, random: Random) -> ModeSequence:
    if not (cells := switches(course)):
        return _insert_stretch(board, course, random)
    cell = random.choice(cells)
    return _slid(course, cell, cell, random.choice((-1, 1)) * _distance(board, random))


def _shift_block(board: ControlGrid, course: ModeSequence, random: Random) -> ModeSequence:
    if not (cells := switches(course)):
        return _insert_stretch(board, course, random)
    first, last = sorted((random.choice(cells), random.choice((cells[0], cells[-1], *random.choices(cells, k=2)))))
    return _slid(course, first, last, random.choice((-1, 1)) * _distance(board, random))


def _change_stretch(board: ControlGrid, course: ModeSequence, random: Random) -> ModeSequence:
    edges = [0, *switches(course), len(course)]
    which = random.randrange(len(edges) - 1)
    return _painted(course, edges[which], edges[which + 1], _other_value(board, course[edges[which]], random))


def _insert_stretch(board: ControlGrid, course: ModeSequence, random: Random) -> ModeSequence:
    """Anywhere, or just before or after a switch."""
    edge = random.choice([0, *switches(course)]) if random.random() < 0.5 else random.randrange(len(course))
    length = board.held_until[edge] - edge + _distance(board, random) - 1
    begin = random.choice((edge, max(edge - length, 0)))
    return _painted(course, begin, begin + length, _other_value(board, course[begin], random))


def _swap_around_switch(board: ControlGrid, course: ModeSequence, random: Random) -> ModeSequence:
    """The same time at each value, in another order."""
    edges = [0, *switches(course), len(course)]
    if len(edges) == 2:
        return _insert_stretch(board, course, random)
    which = random.randrange(1, len(edges) - 1)
    begin, cell, end = edges[which - 1 : which + 2]
    if not board.dwell.bounds.min_hold:
        begin, end = max(cell - _distance(board, random), 0), cell + _distance(board, random)
    return course[:begin] + course[cell:end] + course[begin:cell] + course[end:]


def _trade(board: ControlGrid, course: ModeSequence, random: Random) -> ModeSequence:
    """One level up in one cell, and one down in another nearby."""
    if board.dwell.bounds.min_hold or not (cells := switches(course)):
        return _shift_switch(board, course, random)
    first = random.choice(cells) - random.randrange(2)
    second = min(max(first + random.choice((-1, 1)) * _distance(board, random), 0), len(course) - 1)
    for cell, by in zip((first, second), random.sample((-1, 1), 2), strict=True):
        course = _painted(course, cell, cell + 1, min(max(course[cell] + by, 0), len(board.values) - 1))
    return course


_MOVES = (_shift_switch, _trade, _shift_block, _change_stretch, _insert_stretch, _swap_around_switch)
