"""Python functions for IPOPT to call."""

from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np

from policyopt.problem.deadline import search_must_stop


class Callback(ca.Callback):  # type: ignore[misc]
    """A NumPy function of vectors as a CasADi function.

    CasADi would take an exception, even Ctrl-C, for a point without a value. So it is kept, to be raised later.
    """

    def __init__(
        self, function: Callable[..., Any], sizes: Sequence[int], pattern: ca.Sparsity, raised: list[BaseException]
    ) -> None:
        ca.Callback.__init__(self)
        self._function, self._sizes, self._pattern, self._raised = function, sizes, pattern, raised
        self.construct("callback", {})

    def get_n_in(self) -> int:
        return len(self._sizes)

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._sizes[index])

    def get_sparsity_out(self, index: int) -> ca.Sparsity:
        return self._pattern

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        try:
            if not self._raised and results[0]:
                np.frombuffer(results[0])[:] = self._function(*(np.frombuffer(buffer or b"") for buffer in arguments))
        except BaseException as error:
            self._raised.append(error)
        return len(self._raised)  # anything but 0 is a failure


def stop_callback(size: int, height: int, raised: list[BaseException], gives_up: Callable[[], bool] = bool) -> Callback:
    """The iteration callback of a program of this many variables and rows. It stops IPOPT at the deadline."""
    sizes = [size, 1, height, size, height, 0]
    return Callback(lambda *_: gives_up() or search_must_stop(), sizes, ca.Sparsity.dense(1), raised)
