"""Values from transforms: first on the near line, and then, for the points that need one, on far lines."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fluidcore._fourier import tapered_sums
from pyfluid._arrays import Array, Indices, Numbers
from pyfluid._inversion import kinks, saddle
from pyfluid._inversion.goal import Goal
from pyfluid._inversion.kinks import Kinks
from pyfluid._inversion.lines import Line, Solver, octave
from pyfluid._inversion.saddle import NEAR_DAMPING, NODE_ROUNDING
from pyfluid._inversion.tapers import weights_and_probe

_TERMS_AT_ONCE = 2**24  # transforms held in memory: 256 MB
_PROBE_SAFETY = 4  # the difference of two tapers may be this much less than the error of the better
# The shares of the allowed error at which doubling stops: early, while nodes are cheap, and later.
_FIRST_AIM = 0.03
_LATER_AIM = 0.3
_CHEAP_NODES = 256
_NODES_PER_PEAK = 8  # a series of N nodes sees a pulse as no higher than its mass times N / 8 over the period
_TIMES_PER_OCTAVE = 64  # that get a choice of line of their own
# Each try at a far line: its period in horizons, and how much worse than the best it may be, so that more times
# share it. The longer period gains two digits for twice the nodes.
_TRIES = ((2, 1000.0), (2, 5.0), (4, 5.0))
_LAST_SHARE = 0.5  # of the period: the line for the latest time of an octave is tried first for all of it
_LAST_SLACK = 30.0
_LEAST_TRANSFORM = 1e-290  # a smaller one is about to underflow


class Reading(NamedTuple):
    """Transforms by node and function, over exp(log_scale). `sizes` are those of their terms, if they cancel."""

    values: Numbers
    log_scale: float = 0.0
    sizes: Array | None = None


class Transforms(NamedTuple):
    """Numbered functions of time, which are not negative, and whose transforms one solver gives."""

    solver: Solver
    read: Callable[[Numbers, Any, Indices], Reading]
    kinks: Callable[[int, float], Kinks] | None = None  # of a function, up to a time
    steps: Callable[[Numbers, Indices], Numbers] | None = None  # the transforms of known jumps and point masses
    steepest: float = math.inf  # damping that is worth its nodes, where the caller has another way


class _Sums(NamedTuple):
    values: Array
    truncation: Array
    noise: Array  # the error that more nodes do not mend


class Inversion:
    """One value and its error for each time. `offset` is a known part of each, which counts for the goal."""

    def __init__(self, times: Array, goal: Goal, offset: Array | float = 0.0) -> None:
        self.times = times
        self.goal = goal
        self.offset = np.broadcast_to(offset, len(times))
        self.values = np.zeros(len(times))
        self.errors = np.full(len(times), math.inf)
        self._is_drowned = np.ones(len(times), bool)

    @property
    def pending(self) -> Indices:
        return np.flatnonzero(~self.goal.is_met(self.values + self.offset, self.errors))

    @property
    def drowned(self) -> Indices:
        """The pending points that noise spoiled on the near line, so that another line could help."""
        return np.intersect1d(self.pending, np.flatnonzero(self._is_drowned))

    def offer(self, points: Indices, values: Array | float, errors: Array | float) -> None:
        """Keep whichever has the smaller error."""
        values = np.broadcast_to(values, len(points))
        errors = np.broadcast_to(errors, len(points))
        better = (errors < self.errors[points]) & np.isfinite(values)
        self.values[points[better]] = values[better]
        self.errors[points[better]] = errors[better]

    def near(self, transforms: Transforms, functions: Indices, stepped: Array | float = 0.0) -> None:
        """`stepped` is what the known steps, which are taken out of the transform, add up to at each time."""
        stepped = np.broadcast_to(stepped, len(self.times))
        pending = self.pending
        periods = 2 * octave(self.times[pending])
        for period in np.unique(periods):
            points = pending[periods == period]
            line = Line(NEAR_DAMPING, period)
            numbers, rows = np.unique(functions[points], return_inverse=True)
            log_leaks = _log_transforms(transforms, numbers, period, 1)[rows] + self.times[points] / period + 1
            sums = self._sum(transforms, line, points, self.times[points], functions, log_leaks, stepped[points])
            self._keep(points, sums)

    def _keep(self, points: Indices, sums: _Sums) -> None:
        self.offer(points, sums.values, sums.truncation + sums.noise)
        allowed = self.goal.allowed(sums.values + self.offset[points])
        self._is_drowned[points] = ~(sums.noise <= _FIRST_AIM * allowed)

    def solve(self, transforms: Transforms, functions: Indices, stepped: Array | float = 0.0) -> None:
        """The near line, then far ones. Where nodes cost much, looking for the saddle first spares a line in vain."""
        if transforms.solver.is_heavy and transforms.steps is None:
            self.far_for(transforms, functions, self.pending, self.times)
            self.near(transforms, functions)
        else:
            self.near(transforms, functions, stepped)
            self.far(transforms, functions)

    def far(self, transforms: Transforms, functions: Indices) -> None:
        """Try the same functions on lines through their saddle points, wherever the near one drowned them."""
        self.far_for(transforms, functions, self.drowned, self.times)

    def far_for(self, transforms: Transforms, functions: Indices, points: Indices, times: Array) -> None:
        """At other `times`, by point, if these transforms count time from another origin."""
        for stretch, slack in _TRIES:
            periods = stretch * octave(times[points])
            self._is_drowned[points] = True
            for period in np.unique(periods):
                self._far_octave(transforms, functions, points[periods == period], times, period, slack)
            points = np.intersect1d(points, self.drowned)

    def _far_octave(
        self, transforms: Transforms, functions: Indices, points: Indices, times: Array, period: float, slack: float
    ) -> None:
        numbers, rows = np.unique(functions[points], return_inverse=True)
        transforms = transforms._replace(steps=None)
        logs = functools.cache(functools.partial(_log_transforms, transforms, numbers, period))
        log_negligible = math.log(self.goal.least * NODE_ROUNDING) + math.log(period)

        @functools.cache
        def choice(row: int, share: float) -> saddle.Choice:
            is_last = share == _LAST_SHARE
            preferred = NEAR_DAMPING if is_last else choice(row, _LAST_SHARE).damping
            allowance = min(slack, _LAST_SLACK) if is_last else slack
            return saddle.choose(lambda damping: float(logs(damping)[row]), share, log_negligible, preferred, allowance)

        shares = times[points] / period
        rounded = np.round(shares * 4 * _TIMES_PER_OCTAVE) / (4 * _TIMES_PER_OCTAVE)
        dampings, lowers, log_errors = np.transpose([choice(*key) for key in zip(rows, rounded, strict=True)])
        at_line, at_lower = (
            np.array([logs(int(damping))[row] for damping, row in zip(column, rows, strict=True)])
            for column in (dampings, lowers)
        )
        with np.errstate(over="ignore"):
            highest = np.exp(dampings * shares + at_line - math.log(period)) * transforms.solver.most_nodes
        self.offer(points, 0.0, np.where(highest <= self.goal.least, highest, math.inf))
        with np.errstate(divide="ignore"):
            is_useful = (highest > self.goal.least) & (log_errors - math.log(period) < np.log(self.errors[points]))
        is_useful &= dampings <= transforms.steepest
        log_leaks = lowers * (shares + 1) + at_lower
        for damping in np.unique(dampings[is_useful]):
            chosen = is_useful & (dampings == damping)
            line = Line(int(damping), period)
            sums = self._sum(transforms, line, points[chosen], times[points[chosen]], functions, log_leaks[chosen], 0.0)
            self._keep(points[chosen], sums)

    def _sum(
        self,
        transforms: Transforms,
        line: Line,
        points: Indices,
        times: Array,
        functions: Indices,
        log_leaks: Array,
        stepped: Array | float,
    ) -> _Sums:
        """`log_leaks` bound the mass near each time plus a period. Functions go in blocks, to bound the memory."""
        found = _Sums(*np.empty((3, len(points))))
        blocks = np.unique(functions[points], return_inverse=True)[1] * transforms.solver.most_nodes // _TERMS_AT_ONCE
        stepped = np.broadcast_to(stepped, len(points))
        for block in np.unique(blocks):
            inside = blocks == block
            series = _Series(transforms, line, times[inside], functions[points[inside]])
            sums = series.converge(self.goal, self.offset[points[inside]], stepped[inside], log_leaks[inside])
            for whole, part in zip(found, sums, strict=True):
                whole[inside] = part
        return found


def _log_transforms(transforms: Transforms, numbers: Indices, period: float, damping: int) -> Array:
    """On the real axis. Infinite wherever they cannot serve as bounds: they diverge, or have underflowed."""
    solved = transforms.solver.scout(damping / period)
    if solved is None:
        return np.full(len(numbers), math.inf)
    with np.errstate(all="ignore"):
        reading = transforms.read(np.array([damping / period]), solved, numbers)
        rounding = 0 if reading.sizes is None else NODE_ROUNDING * reading.sizes[0]
        values = abs(reading.values[0]) + rounding
        # A function that tends to a constant has a pole at zero, and left of that its transform is negative.
        is_past_pole = (damping < 0) & (reading.values[0].real < -rounding)
        logs = np.where(is_past_pole, math.inf, np.log(values) + reading.log_scale)
    return np.where(
        (values > _LEAST_TRANSFORM) | (damping == 1), np.nan_to_num(logs, nan=math.inf, posinf=math.inf), math.inf
    )


class _Series:
    """The Fourier series of some functions on one line. Nodes are doubled, point by point, until it settles."""

    def __init__(self, transforms: Transforms, line: Line, times: Array, functions: Indices) -> None:
        self.transforms = transforms
        self.line = line
        self.times = times
        self.numbers, self.rows = np.unique(functions, return_inverse=True)
        self.terms = np.empty((len(self.numbers), 0), complex)
        self.sizes = np.empty((len(self.numbers), 0))
        self.log_scale = 0.0

    @np.errstate(all="ignore")
    def _read(self, s: Numbers, solved: Any) -> Reading:
        return self.transforms.read(s, solved, self.numbers)

    def _extend(self, count: int) -> None:
        terms: list[Numbers] = [self.terms]
        sizes: list[Numbers] = [self.sizes]
        solver = self.transforms.solver
        for s, reading in solver.readings(self.line, self.terms.shape[1], count, self._read):
            steps = 0.0 if self.transforms.steps is None else self.transforms.steps(s, self.numbers)
            terms.append((reading.values - steps).T)
            sizes.append((abs(reading.values) if reading.sizes is None else reading.sizes).T + np.abs(steps).T)
            self.log_scale = reading.log_scale
        self.terms = np.ascontiguousarray(np.hstack(terms))
        self.sizes = np.hstack(sizes)

    def _rounding(self, weights: Array) -> Array:
        """By function. Errors of different nodes add up at random."""
        largest = self.sizes.max(1, keepdims=True)
        shares = np.divide(self.sizes * weights, largest, out=np.zeros(self.sizes.shape), where=largest > 0)
        return np.asarray(NODE_ROUNDING * largest[:, 0] * np.linalg.norm(shares, axis=1))

    @np.errstate(all="ignore")  # what overflows has an infinite error, and is not kept
    def converge(self, goal: Goal, offset: Array, stepped: Array, log_leaks: Array) -> _Sums:
        damping, period = self.line
        most = self.transforms.solver.most_nodes
        # Two tapers agree on the time average if an oscillation lies beyond both, so they must reach past it.
        needed = self.transforms.solver.frequency(self.line) * period / math.pi
        found = _Sums(*np.full((3, len(self.times)), math.inf))
        points = np.arange(len(self.times))
        for count in (count for count in self.transforms.solver.counts if count >= min(needed, most)):
            self._extend(count)
            weights, probe = weights_and_probe(count)
            shares = self.times[points] / period
            factor = np.exp(damping * shares + self.log_scale + math.log(2 / period))
            sums, spreads = tapered_sums(self.terms, weights, probe, self.rows, 2 * math.pi * shares)
            values = sums * factor + stepped[points]
            truncation = _PROBE_SAFETY * spreads * factor
            leak = np.exp(log_leaks[points] - damping - math.log(period)) * count / _NODES_PER_PEAK
            leak = np.fmin(leak, goal.ceiling * np.exp(-float(damping)))
            noise = self._rounding(weights)[self.rows] * factor + leak
            aim = (_FIRST_AIM if count < _CHEAP_NODES else _LATER_AIM) * goal.allowed(values + offset[points])
            is_hopeless = noise > goal.allowed(abs(values + offset[points]) + truncation)
            is_open = ~(truncation <= aim) & ~is_hopeless & np.isfinite(values)
            if self.transforms.kinks and count >= kinks.FEWEST_NODES:
                for k in np.flatnonzero(is_open):
                    if (mend := self._at_kink(points[k], self.rows[k])) and mend[1] * factor[k] < truncation[k]:
                        values[k] += mend[0] * factor[k]
                        truncation[k] = mend[1] * factor[k]
                is_open &= ~(truncation <= aim)
            for whole, part in zip(found, (values, truncation, noise), strict=True):
                whole[points] = part
            points = points[is_open]
            if not len(points):
                break
            kept, self.rows = np.unique(self.rows[is_open], return_inverse=True)
            self.numbers = self.numbers[kept]
            self.terms = self.terms[kept]
            self.sizes = self.sizes[kept]
        if needed > most:
            found.truncation[:] = np.maximum(found.truncation, abs(found.values))
        return found

    def _at_kink(self, point: int, row: int) -> tuple[float, float] | None:
        assert self.transforms.kinks
        if not np.isfinite(self.terms[row]).all():
            return None
        known = self.transforms.kinks(int(self.numbers[row]), self.line.period)
        return kinks.correction(self.terms[row], self.line.period, self.times[point], known)
