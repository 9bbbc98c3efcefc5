from typing import Any

import numpy as np
from numpy.typing import NDArray

_Number = NDArray[Any]

def double_slabs(slabs: _Number, lost: _Number, up: int) -> tuple[_Number, _Number, _Number]: ...
