"""The dense output of a run: its accepted steps, and interpolation within them."""

import numpy as np

from policyopt.problem.arrays import Array


class Trace:
    """The records of a run's accepted steps. Indexing by a field's name gives a row for each step.

    The fields are listed at `AdaptiveStep._record` in `casadi/integrator/adaptive_step.py`.

    Args:
        records: Of shape (layers, steps, columns). Layer 0 holds the values, and each further one a derivative.
        fields: The columns of each field.
        states: How many leading entries of "before" are states. The rest are integrals.

    Attributes:
        starts, lengths: The time at which each step begins, and its length.
    """

    def __init__(self, records: Array, fields: dict[str, slice], states: int) -> None:
        self._records, self._fields, self._states = records, fields, states
        self.starts, self.lengths = self["past"][:, 0], self["past"][:, 1]

    def __getitem__(self, name: str) -> Array:
        return np.asarray(self._records[0][:, self._fields[name]])

    def derivatives(self, name: str) -> Array:
        """A field's derivatives, of shape (directions, steps, columns)."""
        return self._records[1:, :, self._fields[name]]

    def step_at(self, times: Array) -> Array:
        """The number of the step that holds each time."""
        return np.clip(np.searchsorted(self.starts, times, side="right") - 1, 0, None)

    def _locate(self, times: Array, within: Array | None) -> tuple[Array, Array]:
        """The step that holds each time, and the fraction of that step which has passed."""
        steps = self.step_at(times)
        if within is not None:
            steps = np.clip(steps, *within)
        return steps, ((times - self.starts[steps]) / self.lengths[steps])[..., None]

    def at(self, times: Array, within: Array | None = None) -> tuple[Array, Array]:
        """The states and the integrals at these times, from each step's quartic interpolant.

        `within` is the first and last step to use, to keep to one side of a jump.
        """
        steps, s = self._locate(times, within)
        a, b, c, d = np.moveaxis(self["dense"][steps].reshape(*steps.shape, 4, -1), -2, 0)
        values = self["before"][steps] + self.lengths[steps][..., None] * s * (a + s * (b + s * (c + s * d)))
        return values[..., : self._states], values[..., self._states :]

    def initial_integrands(self) -> Array:
        """Each integral's integrand at the start of each step, which is the slope of its interpolant there."""
        return self["dense"][:, self._states : self["before"].shape[1]]

    def subjects_at(self, times: Array, within: Array | None = None) -> Array:
        """The subject of each delay at these times, which is what the delay will read later."""
        steps, s = self._locate(times, within)
        cubics = self["past"][steps][..., 3:]  # After the step's start, length and smoothness.
        a, b, c, d = np.moveaxis(cubics.reshape(*steps.shape, cubics.shape[-1] // 4, 4), -1, 0)
        return np.asarray(a + s * (b + s * (c + s * d)))
