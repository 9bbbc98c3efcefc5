from typing import Any

import numpy as np
from numpy.typing import NDArray

_Real = NDArray[np.float64]
_Number = NDArray[Any]
_Index = NDArray[np.intp]

def tapered_sums(terms: _Number, taper: _Real, probe: _Real, rows: _Index, angles: _Real) -> tuple[_Real, _Real]: ...
