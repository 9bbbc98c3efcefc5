"""The sizes that the library accepts. Larger work is refused before anything is allocated."""

from pyfluid._errors import ModelError

MAX_STATES = 12_000
MAX_POINTS = 200_000_000
MAX_ARRAY_BYTES = 8 * 2**30
MAX_FILE_BYTES = 2**30
MAX_SWEEP_POINTS = 10_000_000
MAX_MOMENT_ORDER = 100


def _figure(number: float) -> str:
    return f"{number:,.0f}" if number < 1e15 else f"{number:.1e}" if number < 1e300 else "over 1e300"


def check_states(count: int, what: str) -> None:
    if count > MAX_STATES:
        gigabytes = 8 * min(count, 10**200) ** 2 // 10**9
        raise ModelError(
            f"{what} needs {_figure(count)} states ({_figure(gigabytes)} GB for each matrix), and the limit "
            f"is {MAX_STATES:,}: lump alike states, or use a smaller model"
        )


def check_count(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise ModelError(f"{_figure(count)} {what} are too many, the limit is {limit:,}: split the work")


def check_bytes(size: float, what: str, mend: str) -> None:
    if size > MAX_ARRAY_BYTES:
        raise ModelError(
            f"{what} needs {_figure(size / 1e9)} GB of memory, and the limit is {MAX_ARRAY_BYTES / 1e9:.1f} GB: {mend}"
        )
