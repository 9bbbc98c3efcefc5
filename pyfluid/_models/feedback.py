"""Joining the queues of several bands into one."""

import math
from collections.abc import Sequence
from typing import Any

from pyfluid._arrays import Array
from pyfluid._chains.chain import Chain
from pyfluid._errors import ModelError
from pyfluid._models.by_state import ByState
from pyfluid._models.queue import Queue
from pyfluid._models.states import StateSpace


def shared_states(queues: Sequence[Queue], names: Sequence[str], kind: str) -> StateSpace:
    for name, queue in zip(names, queues, strict=True):
        if queue.states.size != queues[0].states.size:
            raise ModelError(
                f"{name} has {queue.states.size} states, but {names[0]} has {queues[0].states.size}: "
                "all regimes must have the same states"
            )
        if queue.capacity < math.inf:
            raise ModelError(f"{name} has a capacity: give the capacity to {kind} itself")
    labellings = {queue.states.labels for queue in queues} - {None}
    if len(labellings) > 1:
        raise ModelError("the regimes label their states differently: use the same labels")
    return StateSpace(queues[0].states.size, next(iter(labellings), None))


def check_thresholds(levels: Array, regimes: int, capacity: float) -> None:
    if len(levels) != regimes - 1:
        raise ModelError(f"{regimes} regimes need {regimes - 1} thresholds between them, not {len(levels)}")
    for k, level in enumerate(levels):
        if not 0 < level < capacity:
            raise ModelError(
                f"thresholds[{k}] is {level:g}, outside the buffer: it must lie between 0 and {capacity:g}"
            )
        if k and level <= levels[k - 1]:
            raise ModelError(f"thresholds[{k}] is {level:g}, after {levels[k - 1]:g}: list them in increasing order")


def threshold_chains(generators: Any, thresholds: int, states: StateSpace) -> tuple[Chain | None, ...] | None:
    if generators is None:
        return None
    if not hasattr(generators, "__len__") or len(generators) != thresholds:
        raise ModelError(f"threshold_generators must list a matrix or None for each of {thresholds} thresholds")
    by_state = ByState(states.size or 0, states.labels)
    return tuple(
        None if matrix is None else by_state.chain(f"threshold_generators[{k}]", matrix)
        for k, matrix in enumerate(generators)
    )
