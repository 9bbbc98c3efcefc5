from typing import Self

import numpy as np
from numpy.typing import NDArray

_Real = NDArray[np.float64]
_Complex = NDArray[np.complex128]

def ritz_modes(hessenberg: _Real, readings: _Real) -> tuple[_Complex, _Complex]: ...

class Modes:
    def __new__(cls, values: _Complex, weights: _Complex, shift: float) -> Self: ...

def log_sums(
    modes: Modes,
    witnesses: tuple[Modes, ...],
    density: bool,
    times: _Real,
    shift: float,
    norm: float,
    sensitivity: float,
) -> tuple[_Real, _Real]: ...
