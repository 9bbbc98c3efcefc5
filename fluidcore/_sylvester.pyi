import numpy as np
from numpy.typing import NDArray

_Real = NDArray[np.float64]

def arnoldi(a: _Real, b: _Real, c: _Real, basis: _Real, hessenberg: _Real, start: int, stop: int) -> int: ...
