import numpy as np
from numpy.typing import NDArray

_Real = NDArray[np.float64]

def poisson_reach(mean: float, log_odds: float) -> int: ...
def log_mixture(log_terms: _Real, means: _Real) -> _Real: ...
