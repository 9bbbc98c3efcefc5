import numpy as np
from numpy.typing import NDArray

def real_schur(matrix: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]] | None: ...
