from typing import Any

import numpy as np
from numpy.typing import NDArray

_Real = NDArray[np.float64]
_Index = NDArray[np.intp]

def complete_generator(matrix: _Real, tolerance: float) -> bool: ...
def extent(values: _Real) -> tuple[float, float, bool]: ...
def reachable(jumps: _Real, start: _Real) -> _Index: ...
