"""From measurements, with or without times, to mean rates over equal intervals. Each mend is counted."""

import math
from typing import Literal, NamedTuple

import numpy as np

from pyfluid._arrays import Array, Indices, Numbers
from pyfluid._errors import DataWarning, ModelError, warn
from pyfluid._limits import MAX_POINTS, check_count

Kind = Literal["rates", "amounts", "counter", "events"]
Gaps = Literal["interpolate", "zero", "skip"]

_SHORT_GAP = 12  # intervals: an hour of five-minute samples, which a change of the clocks leaves
_LONG_GAP = 0.02  # of the trace; a gap is long if it is more than both of these
_MOST_MISSING = 0.2
_JITTER = 0.25  # of the step
_MOST_IRREGULAR = 0.1  # of the steps that miss a multiple by more, or of the times that repeat with another value
_SAME_STEP = 1e-3
_EVENTS_PER_INTERVAL = 10
_WRAPS = (2.0**16, 2.0**32, 2.0**64)
_PLAUSIBLE = 4  # times the largest other step: what a counter may have gained across a wrap


class Mends(list[str]):
    def tally(self, number: float | np.integer, what: str) -> None:
        if number:
            self.append(f"{number:,} {what}")

    def report(self, origin: str) -> None:
        if self:
            warn(DataWarning, f"{origin} was mended: " + "; ".join(self))


class Sampling(NamedTuple):
    """What the caller says of the measurements."""

    kind: Kind = "rates"
    interval: float | None = None
    gaps: Gaps | None = None
    wrap: float | None = None


def to_rates(values: Numbers, times: Array | None, sampling: Sampling, mends: Mends) -> tuple[Array, float]:
    """With their interval. Values may be NaN; times may be in any order."""
    if times is not None and (early := np.count_nonzero(np.diff(times) < 0)):
        mends.tally(early, "times out of order, sorted")
        order = np.argsort(times, kind="stable")
        times, values = times[order], values[order]
    known = np.flatnonzero(~np.isnan(values))
    if not len(known):
        raise ModelError("it holds no values")
    if sampling.kind == "events":
        assert times is not None
        mends.tally(len(values) - len(known), "events without a size, left out")
        return _binned(values[known], times[known] - times[known[0]], sampling.interval)
    mends.tally(len(values) - 1 - known[-1] + known[0], "empty values at the ends, left out")
    if times is None:
        step = sampling.interval or 1.0
        rates = _by_slot(values[known], known - known[0], step, sampling, mends)
        return _filled(rates, sampling.gaps, mends), step
    return _timed(values[known], times[known] - times[known[0]], _usual_step(times), sampling, mends)


def _binned(sizes: Numbers, times: Array, interval: float | None) -> tuple[Array, float]:
    if interval is None:
        if not times[-1]:
            raise ModelError("all its events are at one time")
        rough = _EVENTS_PER_INTERVAL * times[-1] / len(times)
        decade = 10.0 ** math.floor(math.log10(rough))
        interval = max(digit * decade for digit in (1, 2, 5) if digit * decade <= rough)
    check_count(int(times[-1] / interval), MAX_POINTS, "intervals")
    slots = np.floor(np.round(times / interval, 9)).astype(np.intp)
    return np.bincount(slots, sizes) / interval, interval


def _usual_step(times: Array) -> float:
    """The median; or, where the steps around it differ, as months or a jittering clock do, their mean."""
    steps = np.diff(times)
    if not steps.any():
        raise ModelError("it has only one time, so its interval is unknown: give interval, with time=False")
    step = float(np.quantile(steps[steps > 0], 0.5, method="lower"))
    mean = float(steps[abs(steps - step) <= _JITTER * step].mean())
    return float(f"{mean if abs(mean / step - 1) > _SAME_STEP else step:.9g}")


def _timed(values: Numbers, times: Array, step: float, sampling: Sampling, mends: Mends) -> tuple[Array, float]:
    multiples = np.diff(times) / step
    is_regular = np.count_nonzero(abs(multiples - np.round(multiples)) > _JITTER) <= _MOST_IRREGULAR * len(times)
    interval = sampling.interval
    if interval is None and not is_regular:
        raise ModelError(
            f"its times are irregular, about {step:.3g} s apart: give an interval in seconds to average over, or "
            "kind='events' if each row is one event"
        )
    check_count(int(times[-1] / min(step if is_regular else math.inf, interval or step)), MAX_POINTS, "intervals")
    if interval is not None and not is_regular:
        return _filled(_averaged(values, times, step, interval, sampling, mends), sampling.gaps, mends), interval
    slots = np.append(0, np.cumsum(np.round(multiples))).astype(np.intp)
    rates = _filled(_by_slot(values, slots, step, sampling, mends), sampling.gaps, mends)
    if interval is None or abs(interval / step - 1) <= _SAME_STEP:
        return rates, interval or step
    if interval < step:
        raise ModelError(
            f"interval is {interval:g}, but its times are {step:g} s apart: leave interval out, or give time=False "
            "to ignore the times"
        )
    return _resampled(rates * step, step * np.arange(len(rates) + 1.0), interval), interval


def _by_slot(values: Numbers, slots: Indices, step: float, sampling: Sampling, mends: Mends) -> Array:
    """NaN where a slot has no value."""
    is_repeat = np.diff(slots) == 0
    if np.count_nonzero(is_repeat & (np.diff(values) != 0)) > _MOST_IRREGULAR * len(slots) + _SHORT_GAP:
        raise ModelError(
            f"{is_repeat.sum():,} of its times repeat with another value: keep the rows of one series, or give "
            "kind='events' if each row is one event, or time=False and an interval if the times are too coarse"
        )
    if sampling.kind == "counter":
        mends.tally(is_repeat.sum(), "repeated times, of which the last is kept")
        is_last = np.append(~is_repeat, True)
        spans = np.diff(slots[is_last])
        _check_gaps(spans - 1, slots[-1], sampling.gaps)
        mends.tally((spans - 1).sum(), "missing readings, whose gain is spread evenly")
        return np.repeat(_gains(values[is_last], sampling.wrap, mends) / spans / step, spans)
    mends.tally(is_repeat.sum(), "repeated times, averaged (if the clocks changed, give a timezone)")
    counts = np.bincount(slots)
    means = np.divide(np.bincount(slots, values), counts, out=np.full(len(counts), math.nan), where=counts > 0)
    return np.asarray(means / (step if sampling.kind == "amounts" else 1))


def _gains(readings: Numbers, wrap: float | None, mends: Mends) -> Array:
    """Of a counter between its readings. NaN across a reset."""
    if len(readings) < 2:
        raise ModelError("a counter needs two readings or more")
    gains = np.diff(readings)
    falls = np.flatnonzero(gains < 0)
    if len(falls) > _MOST_MISSING * len(gains) + 1 and wrap is None:
        raise ModelError(
            f"it falls {len(falls):,} times, which a running counter does not: give the value at which it wraps, "
            "or another kind"
        )
    if wrap is not None and readings.max() > wrap:
        raise ModelError(f"wrap is {wrap:g}, but the counter reaches {readings.max():g}")
    wrapped = gains[falls] + (wrap or next((top for top in _WRAPS if top > readings.max()), math.inf))
    is_wrap = wrapped <= _PLAUSIBLE * (gains.max() if gains.max() > 0 else math.inf)
    gains[falls] = np.where(is_wrap, wrapped, math.nan)
    mends.tally(is_wrap.sum(), "wraps of the counter, undone")
    mends.tally((~is_wrap).sum(), "resets of the counter, taken as missing")
    return np.asarray(gains, float)


def _averaged(values: Numbers, times: Array, step: float, interval: float, sampling: Sampling, mends: Mends) -> Array:
    """Each value holds until the next time. NaN where that is far off."""
    if sampling.kind == "counter":
        ends, amounts = times, _gains(values, sampling.wrap, mends)
    else:
        ends = np.append(times, times[-1] + step)
        amounts = values * np.diff(ends) if sampling.kind == "rates" else values
    is_unknown = np.isnan(amounts) | (np.diff(ends) > max(_SHORT_GAP * max(step, interval), _LONG_GAP * ends[-1]))
    unknown = _resampled(np.diff(ends) * is_unknown, ends, interval)
    return np.where(unknown > 0, math.nan, _resampled(np.where(is_unknown, 0, amounts), ends, interval))


def _resampled(amounts: Array, ends: Array, interval: float) -> Array:
    """The whole intervals that fit."""
    if not (count := int(ends[-1] / interval * (1 + 1e-9))):
        raise ModelError(f"interval is {interval:g}, but the whole trace lasts only {ends[-1]:g} s")
    totals = np.interp(interval * np.arange(count + 1), ends, np.append(0, np.cumsum(amounts)))
    return np.asarray(np.maximum(np.diff(totals), 0) / interval)


def _check_gaps(lengths: Indices, whole: int, gaps: Gaps | None) -> None:
    longest = int(lengths.max(initial=0))
    if gaps is None and (longest > max(_SHORT_GAP, _LONG_GAP * whole) or lengths.sum() > _MOST_MISSING * whole + 2):
        raise ModelError(
            f"{lengths.sum():,} of its {whole:,} intervals are missing, up to {longest:,} in one gap: give "
            "gaps='interpolate', gaps='zero' if nothing flowed, or gaps='skip' to join the rest"
        )


def _filled(rates: Array, gaps: Gaps | None, mends: Mends) -> Array:
    is_missing = np.isnan(rates)
    if not is_missing.any():
        return rates
    if is_missing.all():
        raise ModelError("it holds no values")
    known = np.flatnonzero(~is_missing)
    _check_gaps(np.diff(known, prepend=-1, append=len(rates)) - 1, len(rates), gaps)
    mend = {"zero": "set to zero", "skip": "left out"}.get(gaps or "", "interpolated")
    mends.tally(is_missing.sum(), f"missing intervals, {mend}")
    if gaps == "skip":
        return rates[known]
    rates[is_missing] = 0 if gaps == "zero" else np.interp(np.flatnonzero(is_missing), known, rates[known])
    return rates
