"""The steps of one run by the evaluator, as a function of time."""

import numpy as np

from policyopt.problem.arrays import Array


class Trace:
    """Each field has a row for each step. `derivatives(name)` adds a first axis, one entry a direction."""

    def __init__(self, records: Array, fields: dict[str, slice], states: int) -> None:
        self._records, self._fields, self._states = records, fields, states
        self.starts, self.lengths = self["past"][:, 0], self["past"][:, 1]

    def __getitem__(self, name: str) -> Array:
        return np.asarray(self._records[0][:, self._fields[name]])

    def derivatives(self, name: str) -> Array:
        return self._records[1:, :, self._fields[name]]

    def step_at(self, times: Array) -> Array:
        return np.clip(np.searchsorted(self.starts, times, side="right") - 1, 0, None)

    def _locate(self, times: Array, within: Array | None) -> tuple[Array, Array]:
        steps = self.step_at(times)
        if within is not None:
            steps = np.clip(steps, *within)
        return steps, ((times - self.starts[steps]) / self.lengths[steps])[..., None]

    def at(self, times: Array, within: Array | None = None) -> tuple[Array, Array]:
        """The states and the integrals. `within` is the first and last step to use, to keep to one side of a jump."""
        steps, s = self._locate(times, within)
        a, b, c, d = np.moveaxis(self["dense"][steps].reshape(*steps.shape, 4, -1), -2, 0)
        values = self["before"][steps] + self.lengths[steps][..., None] * s * (a + s * (b + s * (c + s * d)))
        return values[..., : self._states], values[..., self._states :]

    def subjects_at(self, times: Array, within: Array | None = None) -> Array:
        """The values that the delays will read later."""
        steps, s = self._locate(times, within)
        cubics = self["past"][steps][..., 3:]
        a, b, c, d = np.moveaxis(cubics.reshape(*steps.shape, cubics.shape[-1] // 4, 4), -1, 0)
        subjects: Array = a + s * (b + s * (c + s * d))
        return subjects
