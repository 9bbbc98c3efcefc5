import numpy as np
from numpy.typing import NDArray

_Real = NDArray[np.float64]

def kronecker_product(left: _Real, speeds: _Real, right: _Real, vector: _Real) -> _Real: ...
