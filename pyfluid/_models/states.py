"""Naming a state, or a distribution over the states."""

import numbers
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from pyfluid._arrays import Array
from pyfluid._errors import ModelError, suggestion
from pyfluid._limits import check_states
from pyfluid._models import inputs


class StateSpace(NamedTuple):
    size: int | None  # None for an infinite chain
    labels: tuple[Hashable, ...] | None = None

    def _is_label(self, state: Any) -> bool:
        return self.labels is not None and isinstance(state, Hashable) and state in self.labels

    def position(self, state: Any, name: str = "state") -> int:
        """The index of a label or an index. A label wins where it could be either."""
        if self.labels is not None and self._is_label(state):
            return self.labels.index(state)
        if not isinstance(state, numbers.Integral) or isinstance(state, bool):
            mend = suggestion(state, self.labels) if self.labels else "give a state's index"
            raise ModelError(f"unknown {name} {state!r:.60}: {mend}")
        index = int(state)
        if index < 0 or (self.size is not None and index >= self.size):
            last = "upwards" if self.size is None else f"to {self.size - 1}"
            raise ModelError(f"{name} is {index}, but the states run from 0 {last}")
        return index

    def distribution(self, state: Any, name: str = "initial_state") -> Array:
        """A probability vector from a state or a vector. For an infinite chain it ends where its mass does."""
        if self._is_label(state) or not (isinstance(state, list | tuple) or np.ndim(state)):
            index = self.position(state, name)
            check_states(index + 1, name)
            vector = np.zeros(self.size or index + 1)
            vector[index] = 1
            return vector
        vector = inputs.sequence(name, state, "nonnegative")
        if self.size is not None and len(vector) != self.size:
            raise ModelError(f"{name} has {len(vector)} probabilities, but the model has {self.size} states")
        if abs(vector.sum() - 1) > (1e-6 if getattr(state, "dtype", None) == np.float32 else 1e-8):
            raise ModelError(f"{name} sums to {vector.sum():.10g}: probabilities must sum to 1")
        return vector / float(vector.sum())


def padded(vector: Array, size: int) -> Array:
    return np.concatenate([vector, np.zeros(size - len(vector))])


def indicator(state: int | None, size: int) -> Array:
    """Weights that pick one state, or all."""
    return np.ones(size) if state is None else (np.arange(size) == state).astype(float)
