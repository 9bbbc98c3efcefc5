from typing import Any

import numpy as np
from numpy.typing import NDArray

_Real = NDArray[np.float64]

class Exponential:
    def __init__(self, jumps: _Real, exits: _Real) -> None: ...
    def decay_rate(self) -> float: ...
    def evaluate(self, start: _Real, end: _Real | None, x: _Real, logarithm: bool) -> _Real: ...
