"""Reachability in a graph of dependencies."""

from collections.abc import Callable, Hashable, Iterable
from typing import TypeVar

Vertex = TypeVar("Vertex", bound=Hashable)


def closure(starts: Iterable[Vertex], successors: Callable[[Vertex], Iterable[Vertex]]) -> list[Vertex]:
    """The transitive closure: the starts and all that can be reached from them, in breadth-first order."""
    reached = list(dict.fromkeys(starts))
    visited = set(reached)
    for vertex in reached:
        for successor in successors(vertex):
            if successor not in visited:
                visited.add(successor)
                reached.append(successor)
    return reached
