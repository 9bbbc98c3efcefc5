import numpy as np
from numpy.typing import NDArray

_Real = NDArray[np.float64]

def log_bessel_series(growth: _Real, first: int, z: _Real) -> _Real: ...
