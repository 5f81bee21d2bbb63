"""The neighbourhood of simulated annealing: random small changes to a mode sequence."""

from collections.abc import Sequence
from random import Random

from policyopt.optimize.strategies.mixed_integer.grid import ControlGrid, ModeSequence, switches

ModeSequences = tuple[ModeSequence, ...]
"""One for each control grid."""

_TRIES = 40


def neighbour(grids: Sequence[ControlGrid], sequences: ModeSequences, random: Random) -> ModeSequences:
    """A random allowed neighbour. It is up to three moves away, since under a constraint one seldom pays alone."""
    for _ in range(_TRIES):
        moved = list(sequences)
        for _ in range(random.choice((1, 1, 2, 2, 2, 3))):
            which = random.randrange(len(grids))
            moved[which] = random.choice(_MOVES)(grids[which], moved[which], random)
        changed = [which for which, sequence in enumerate(moved) if sequence != sequences[which]]
        if changed and all(grids[which].allows(moved[which]) for which in changed):
            return tuple(moved)
    return sequences


def _distance(grid: ControlGrid, random: Random) -> int:
    """A random number of cells: usually one or two, and now and then a good part of the grid."""
    return int((1 + grid.cells / 2) ** (random.random() ** 3))


def _other_value(grid: ControlGrid, mode: int, random: Random) -> int:
    if random.random() < 0.2:
        return random.randrange(len(grid.values))
    return min(max(mode + random.choice((-1, 1)), 0), len(grid.values) - 1)


def _assigned(sequence: ModeSequence, begin: int, end: int, mode: int) -> ModeSequence:
    begin, end = max(begin, 0), min(end, len(sequence))
    return sequence[:begin] + (mode,) * (end - begin) + sequence[end:]


def _shift_switch(grid: ControlGrid, sequence: ModeSequence, random: Random) -> ModeSequence:
    if not (cells := switches(sequence)):
        return _insert_stretch(grid, sequence, random)
    cell = random.choice(cells)
    if random.random() < 0.5:
        return _assigned(sequence, cell, cell + _distance(grid, random), sequence[cell - 1])
    return _assigned(sequence, cell - _distance(grid, random), cell, sequence[cell])


def _change_stretch(grid: ControlGrid, sequence: ModeSequence, random: Random) -> ModeSequence:
    edges = [0, *switches(sequence), len(sequence)]
    which = random.randrange(len(edges) - 1)
    return _assigned(sequence, edges[which], edges[which + 1], _other_value(grid, sequence[edges[which]], random))


def _insert_stretch(grid: ControlGrid, sequence: ModeSequence, random: Random) -> ModeSequence:
    """Insert a stretch anywhere, or just before or after a switch."""
    edge = random.choice([0, *switches(sequence)]) if random.random() < 0.5 else random.randrange(len(sequence))
    length = grid.held_until[edge] - edge + _distance(grid, random) - 1
    begin = random.choice((edge, max(edge - length, 0)))
    return _assigned(sequence, begin, begin + length, _other_value(grid, sequence[begin], random))


def _trade(grid: ControlGrid, sequence: ModeSequence, random: Random) -> ModeSequence:
    """Go one level up in one cell, and one down in another nearby."""
    if grid.rule.bounds.min_hold or not (cells := switches(sequence)):
        return _shift_switch(grid, sequence, random)
    first = random.choice(cells) - random.randrange(2)
    second = min(max(first + random.choice((-1, 1)) * _distance(grid, random), 0), len(sequence) - 1)
    for cell, by in zip((first, second), random.sample((-1, 1), 2), strict=True):
        sequence = _assigned(sequence, cell, cell + 1, min(max(sequence[cell] + by, 0), len(grid.values) - 1))
    return sequence


_MOVES = (_shift_switch, _trade, _change_stretch, _insert_stretch)
