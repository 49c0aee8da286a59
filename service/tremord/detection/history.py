"""The recent past of a series that has one value a step, looked up by the steps' own numbers."""

from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from tremord.core.state import State, Stateful

_Scalar = TypeVar("_Scalar", bound=np.generic)


def grown(array: NDArray[_Scalar], rows: int, fill: object = 0) -> NDArray[_Scalar]:
    """With new rows for channels or sites that have just appeared."""
    if len(array) == rows:
        return array
    return np.concatenate([array, np.full((rows - len(array), *array.shape[1:]), fill, array.dtype)])


class History(Stateful, Generic[_Scalar]):
    """Holds `[row, ..., step]`: the latest piece, and `past_steps` before it. Unknown steps hold `blank`.

    >>> history = History(np.zeros((0, 2), np.int8))
    >>> history.append(100, np.int8([[1, 2, 3]]))
    >>> history[99:102]
    array([[0, 1, 2]], dtype=int8)
    """

    stored = {"values": "_values", "stop_step": "stop_step"}

    def __init__(self, past: NDArray[_Scalar], blank: float = 0) -> None:
        """`past` has no rows yet. It gives the type, the inner axes and, as its last, `past_steps`."""
        self._past_steps = past.shape[-1]
        self._blank = blank
        self._values = past
        self._filled = self._past_steps
        self.stop_step = 0
        """The step after the newest."""

    def append(self, first_step: int, values: NDArray[_Scalar]) -> None:
        """If steps were left out, as in a long gap, the past is taken to end just before `first_step`."""
        steps = values.shape[-1]
        self._values = grown(self._values, len(values), self._blank)
        if self._filled + steps > self._values.shape[-1]:
            # Room to spare saves moving the past for every small packet.
            room = np.empty((*values.shape[:-1], steps + self._past_steps // 4), values.dtype)
            self._values = np.concatenate([self._past(), room], axis=-1)
            self._filled = self._past_steps
        self._values[..., self._filled : self._filled + steps] = values
        self._filled += steps
        self.stop_step = first_step + steps

    def rewind(self, stop_step: int) -> None:
        """Takes back the latest piece's steps from this one on."""
        self._filled -= self.stop_step - stop_step
        self.stop_step = stop_step

    def _past(self) -> NDArray[_Scalar]:
        return self._values[..., self._filled - self._past_steps : self._filled]

    def __getitem__(self, steps: slice) -> NDArray[_Scalar]:
        """A view, which may be written to."""
        shift = self._filled - self.stop_step
        assert -shift <= steps.start <= steps.stop <= self.stop_step, "these steps are not held"
        return self._values[..., steps.start + shift : steps.stop + shift]

    def snapshot(self) -> State:
        return {"values": self._past().copy(), "stop_step": self.stop_step}
