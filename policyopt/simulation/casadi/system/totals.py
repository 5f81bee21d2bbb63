"""How this simulator computes each total of `problem.totals.TOTALS`.

A total is an accumulator, which `integrator/accumulators.py` carries along the run, applied to a subject. To add one
that an existing accumulator can compute, add an entry to `IMPLEMENTATIONS`.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import casadi as ca

from policyopt.problem.compiled import SAME_VALUE
from policyopt.problem.expressions.tree import Node, named
from policyopt.simulation.casadi.system.name_resolver import NameResolver
from policyopt.simulation.casadi.system.symbol_vector import SX, column

Accumulator = Literal["integral", "maximum", "final", "jumps", "counter"]
"""What is kept of a subject: its integral, its running maximum, its last value, or the number of a lever's jumps.
A "counter" is a function of the mode alone, so it is simply read when the run is over.
"""


class Implementation(NamedTuple):
    """One total, as `sign * accumulator(sign * subject)`.

    Attributes:
        subject: Builds the expression to accumulate. For "jumps" it is a column: a lever, then its base value.
        sign: -1 turns a maximum into a minimum.
        time_of: If given, the total is the time at which this other total, a "maximum", is reached.
    """

    accumulator: Accumulator
    subject: Callable[[NameResolver, Node], SX]
    sign: int = 1
    time_of: str | None = None

    def key(self, total: Node) -> Node:
        """The total under whose name the subject is accumulated. A peak and its time share one accumulator."""
        return total._replace(op=self.time_of or total.op)


def difference(pair: SX) -> tuple[SX, SX]:
    """The distance between a column's two values, and the distance up to which they count as equal."""
    return ca.fabs(pair[0] - pair[1]), SAME_VALUE * ca.fmax(ca.fabs(pair[0]), ca.fabs(pair[1]))


def _operand(resolver: NameResolver, total: Node) -> SX:
    return resolver.actual(total.args[0])


def _is_on(resolver: NameResolver, total: Node) -> SX:
    return sum(switch.on for switch in resolver.switches if switch.measure.name == total.name)


def _rounds_begun(resolver: NameResolver, total: Node) -> SX:
    return sum(switch.count for switch in resolver.switches if switch.measure.name == total.name)


def _lever_and_base(resolver: NameResolver, total: Node) -> SX:
    return column([resolver.unramped(named(total.name)), resolver.base(named(total.name))])


def _is_active(resolver: NameResolver, total: Node) -> SX:
    return resolver.symbols.branch_flag(*difference(_lever_and_base(resolver, total)), strict=True)


IMPLEMENTATIONS = {
    "integral": Implementation("integral", _operand),
    "peak": Implementation("maximum", _operand),
    "lowest": Implementation("maximum", _operand, sign=-1),
    "peak_time": Implementation("maximum", _operand, time_of="peak"),
    "final": Implementation("final", _operand),
    "days_on": Implementation("integral", _is_on),
    "rounds": Implementation("counter", _rounds_begun),
    "days_active": Implementation("integral", _is_active),
    "changes": Implementation("jumps", _lever_and_base),
}
