"""Columns of dates, clock times or numbers as seconds from the first row."""

import itertools
import math
import re
from typing import Any

import numpy as np

from pyfluid._arrays import Array
from pyfluid._errors import ModelError
from pyfluid._files.traces.cells import MISSING
from pyfluid._traces.grid import Mends

_DAY = 86400.0
_UNITS = {
    r"ns|nanos\w*": 1e-9,
    r"[uµμ]s|micros\w*": 1e-6,
    r"ms|msecs?|millis\w*": 1e-3,
    r"s|secs?|seconds?": 1.0,
    r"mins?|minutes?": 60.0,
    r"h|hrs?|hours?": 3600.0,
    r"d|days?": _DAY,
    r"weeks?": 7 * _DAY,
    r"months?": 365.25 * _DAY / 12,
    r"years?": 365.25 * _DAY,
}
_TIME_WORDS = r"t|ts|time|times|timestamp|datetime|date|epoch|unix|utc|elapsed|zeit|datum"
_EPOCH = 3e8  # seconds since 1970: a time stamp of today is within 30 times this, in some power of 1000
_EXCEL_DAYS = (20_000, 60_000)  # 1954 to 2064
_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p", " %I %p")
_NAMED_DATES = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y", "%b %Y", "%B %Y")
_ORDERS = {True: ("%d %m %Y", "%d %m %y"), False: ("%m %d %Y", "%m %d %y")}
_MOST_FORMATS = 6  # in one column: a spreadsheet drops the clock at midnight, or the seconds
_WEEKDAY = r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? "
_ZONE = r"\s*(?:z|utc|gmt|(?:utc|gmt)?([-+])(\d\d):?(\d\d)?|(?![ap]m)[a-z]{3,4})$"


def _words(title: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).lower())


def is_time_title(title: str) -> bool:
    """Whether it has only words for times and their units."""
    words = [word for word in _words(title) if word not in ("in", "stamp", "since", "start", "of")]
    return bool(words) and all(re.fullmatch("|".join([_TIME_WORDS, *_UNITS]), word) for word in words)


def from_numbers(pandas: Any, numbers: Array, title: str, mends: Mends) -> Array:
    """In the unit that the title names; else a time stamp in the one that its size shows; else in seconds."""
    first = float(np.nanmin(numbers))
    words = _words(title)
    unit = next((size for pattern, size in _UNITS.items() for word in words if re.fullmatch(pattern, word)), None)
    if unit is None and (compact := _compact_dates(pandas, numbers)) is not None:
        return compact
    if unit is None and _EXCEL_DAYS[0] < first < _EXCEL_DAYS[1]:
        step = float(np.nanmedian(abs(np.diff(numbers, append=first))))
        is_round = math.isclose(step, float(f"{step:.2g}"), rel_tol=1e-4)
        if {"date", "datetime", "datum"} & set(words) or (not is_round and abs((step * _DAY + 0.5) % 1 - 0.5) < 1e-3):
            return np.round((numbers - first) * _DAY)
        mends.append("its times are taken as seconds; if they are a spreadsheet's days, head their column 'date'")
    if unit is None:
        unit = 1000.0 ** -math.floor(math.log(first / _EPOCH, 1000)) if first > _EPOCH else 1.0
    seconds = (numbers - first) * unit
    # Large time stamps have lost their last digits, which would show as a step of 0.0999999.
    return np.asarray(
        np.round(seconds, -math.ceil(math.log10(4 * np.spacing(abs(first)) * unit))) if first > _EPOCH else seconds
    )


def _compact_dates(pandas: Any, numbers: Array) -> Array | None:
    """Such as 20240131."""
    known = numbers[~np.isnan(numbers)]
    digits = len(f"{known[0]:.0f}")
    if digits not in (8, 10, 12, 14) or not 19 <= known[0] / 10 ** (digits - 2) < 21 or (known % 1).any():
        return None
    texts = pandas.Series(numbers).astype("Int64").astype(str)
    stamps = pandas.to_datetime(texts, format="%Y%m%d%H%M%S"[: digits - 2], errors="coerce")
    return _seconds(stamps) if stamps.notna().sum() == len(known) else None


def _seconds(stamps: Any) -> Array:
    return np.asarray((stamps - stamps.min()).dt.total_seconds(), float)


def from_texts(pandas: Any, column: Any, dayfirst: bool | None, timezone: str | None) -> Array:
    """NaN where a cell is empty. The index of the column holds its lines."""
    first = str(column.dropna().iloc[0]).strip()
    if re.fullmatch(r"(\d+ days? )?\d+:\d\d(:[\d.,]+)?( ?[ap]m)?", first, re.I):
        return _from_clock(pandas, column)
    if re.match(r"\d{4}", first):
        stamps = pandas.to_datetime(column, format="ISO8601", errors="coerce", utc=True)
        if stamps.isna().sum() == column.isna().sum():
            has_offset = re.search(r":\d\d(\.\d+)?\s*(Z|[-+]\d\d(:?\d\d)?)$", first)
            return _seconds(stamps if has_offset else _localized(stamps.dt.tz_localize(None), timezone))
    texts = column.astype(object).fillna("").astype(str).str.strip().str.lower()
    texts = texts[~texts.isin(MISSING)]
    return _from_typed(pandas, texts, dayfirst, timezone).reindex(column.index).to_numpy(float)  # type: ignore[no-any-return]


def _localized(stamps: Any, timezone: str | None) -> Any:
    try:
        return stamps if timezone is None else stamps.dt.tz_localize(timezone, ambiguous="infer")
    except Exception as error:  # which class depends on the library of time zones
        raise ModelError(f"its times do not fit timezone={timezone!r}: {error!s:.80}") from None


def _not_a_time(column: Any, wrong: Any) -> ModelError:
    line = column.index[np.flatnonzero(wrong)[0]]
    return ModelError(f"line {line}: {column[line]!r:.40} is not a time like the others: mend it, or give time=False")


def _from_clock(pandas: Any, column: Any) -> Array:
    """Times of day, or times elapsed. A step back by most of a day is midnight."""
    pattern = r"(?i)^\s*(?:(\d+) days? )?(\d+):(\d\d)(?::(\d\d(?:\.\d*)?))? ?([ap]m)?\s*$"
    parts = column.astype(object).fillna("").astype(str).str.replace(",", ".").str.extract(pattern)
    if (wrong := parts[1].isna() & column.notna()).any():
        raise _not_a_time(column, wrong)
    days, hours, minutes, seconds = (parts[k].astype(float).to_numpy() for k in range(4))
    hours = np.where(parts[4].isna(), hours, hours % 12 + 12 * (parts[4].fillna("").str.lower() == "pm"))
    times = np.nan_to_num(days) * _DAY + 3600 * hours + 60 * minutes + np.nan_to_num(seconds)
    known = ~np.isnan(times)
    if np.isnan(days).all() and np.nanmax(hours) <= 24:
        times[known] += _DAY * np.cumsum(np.diff(times[known], prepend=0) < -_DAY / 2)
    return np.asarray(times - np.nanmin(times))


def _from_typed(pandas: Any, given: Any, dayfirst: bool | None, timezone: str | None) -> Any:
    """Dates in any usual order, with the marks between their parts taken out."""
    texts = given.str.replace(_WEEKDAY, "", regex=True)
    parts = texts.str.extract(r"(?s)^(.*?)(?:[ t,_]+(\d{1,2}(?::\d\d.*| ?[ap]m)))?$")
    clock = parts[1].fillna("")
    zone = clock.str.extract(f"(?<=[\\dm]){_ZONE}")
    offsets = (3600 * zone[1].astype(float) + 60 * zone[2].astype(float).fillna(0)) * np.where(zone[0] == "-", -1, 1)
    clock = clock.str.replace(f"(?<=[\\dm]){_ZONE}", "", regex=True).str.replace(",", ".")
    is_midnight = clock.str.fullmatch(r"24:00(:00)?")
    clock = clock.mask(is_midnight, "00:00").str.replace(r"(?<=\d)([ap]m)", r" \1", regex=True)
    texts = (parts[0].str.replace(r"[-/., ]+", " ", regex=True).str.strip() + " " + clock).str.strip()
    readings = {}
    for order in (True, False) if dayfirst is None else (dayfirst,):
        stamps = _parsed(pandas, texts, ("%Y %m %d", "%Y %m", *_ORDERS[order], *_NAMED_DATES))
        stamps += pandas.to_timedelta(is_midnight * _DAY - offsets.fillna(0), unit="s")
        readings[order] = stamps
    stamps = min(readings.values(), key=lambda stamps: stamps.isna().sum())
    if stamps.isna().any():
        raise _not_a_time(given, stamps.isna())
    seconds = [_seconds(stamps) for stamps in readings.values() if stamps.notna().all()]
    if not np.array_equal(seconds[0], seconds[-1]):
        raise ModelError(
            f"in {given.iloc[-1]!r:.40} and its other dates, either the day or the month may come first: give "
            "dayfirst=True or dayfirst=False"
        )
    return pandas.Series(_seconds(stamps if offsets.notna().any() else _localized(stamps, timezone)), given.index)


def _parsed(pandas: Any, texts: Any, dates: tuple[str, ...]) -> Any:
    """Each format is that of the first text which the earlier ones left over."""
    stamps = pandas.Series(pandas.NaT, texts.index, "datetime64[us]")
    for _ in range(_MOST_FORMATS):
        if (left := texts[stamps.isna()]).empty:
            break
        has_year = re.search(r"(?<![\d.])\d{4}", left.iloc[0])
        forms = (date + clock for date, clock in itertools.product(dates, _CLOCKS) if ("%Y" in date) == bool(has_year))
        fitting = (form for form in forms if pandas.to_datetime(left[:1], format=form, errors="coerce").notna().all())
        if (form := next(fitting, None)) is None:
            break
        stamps[left.index] = pandas.to_datetime(left, format=form, errors="coerce").astype("datetime64[us]")
    return stamps
