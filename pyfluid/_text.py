"""Numbers and tables for people to read."""

from collections.abc import Mapping, Sequence

import numpy as np


def cell(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float | np.floating) else str(value)


def table(rows: Sequence[Mapping[str, object]]) -> str:
    cells = [[key.replace("_", " ") for key in rows[0]], *([cell(value) for value in row.values()] for row in rows)]
    widths = [max(map(len, column)) + 2 for column in zip(*cells, strict=True)]
    return "\n".join("".join(map(str.rjust, line, widths)).rstrip() for line in cells)
