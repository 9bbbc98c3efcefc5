from typing import Any

from numpy.typing import NDArray

_Number = NDArray[Any]

def products(left: _Number, right: _Number) -> _Number: ...
