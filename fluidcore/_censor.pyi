from typing import Any

import numpy as np
from numpy.typing import NDArray

_Real = NDArray[np.float64]
_Number = NDArray[Any]

def censor(generators: _Number, killing: _Number, rates: _Real) -> tuple[_Number, _Number, _Number]: ...
