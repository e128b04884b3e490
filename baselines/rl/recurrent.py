"""An LSTM with a perceptron on top, as sb3-contrib's `RecurrentPPO` has it. It runs without torch."""

from typing import NamedTuple

import numpy as np

from baselines.network import Network
from magswarm_env.base.checks import Array


def _logistic(x: Array) -> Array:
    return 0.5 + 0.5 * np.tanh(0.5 * x)


class Recurrent(NamedTuple):
    """`gates` is one layer, from the inputs and the hidden state to torch's four gates. `head` reads that state."""

    head: Network
    gates: Network

    @property
    def width(self) -> int:
        """Of the hidden state."""
        return int(self.head.weights[0].shape[1])

    def __call__(self, inputs: Array, memory: Array | None, fresh: Array) -> tuple[Array, Array]:
        """Outputs for `inputs` (lanes, entries), and the next `memory`: (2, lanes, width) hidden and cell states."""
        hidden, cell = np.zeros((2, len(inputs), self.width)) if memory is None else memory * ~fresh[:, None]
        let_in, keep, candidate, let_out = np.hsplit(self.gates(np.hstack([inputs, hidden])), 4)
        cell = _logistic(keep) * cell + _logistic(let_in) * np.tanh(candidate)
        hidden = _logistic(let_out) * np.tanh(cell)
        return self.head(hidden), np.stack([hidden, cell])
