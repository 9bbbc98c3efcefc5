"""Moments of the net input, by doubling the time.

Entry (k, i, j) of a stack is E[(Y - centre)^k / k!; the chain ends in j | it starts in i]. Stacks of two stretches
of time multiply as power series do. The centre follows the mean, so no large terms cancel, and the mean is
a sum of the small corrections to it.
"""

import math

import numpy as np

from fluidcore._gth import stationary_vector
from pyfluid._arrays import EPSILON, Array, off_diagonal, product, with_diagonal
from pyfluid._chains.chain import holding_in
from pyfluid._chains.drift import Drift
from pyfluid._engine.layout import Motion
from pyfluid._laws.law import Moment

_TERMS = 18  # of the first step's Taylor series, whose norm is at most 1
_SPARE_DOUBLINGS = 4  # so that even a path through every state has few jumps in any one step
_MIXED = 1e-14  # rows that agree this well have forgotten the start
_ROUNDING = 16 * EPSILON


def _times(left: Array, right: Array) -> Array:
    return np.array([product(left[: k + 1], right[k::-1]).sum(0) for k in range(len(left))])


def _shifted(stack: Array, distance: float) -> Array:
    """About a centre that is higher by this much."""
    terms = np.cumprod(np.append(1.0, -distance / np.arange(1, len(stack))))
    return np.array([np.tensordot(terms[k::-1], stack[: k + 1], 1) for k in range(len(stack))])


def _cumulant_rates(motion: Motion, unit: float, order: int) -> Array:
    """By order, the rate of each cumulant over its factorial, in units. The first matrix is the chain's generator."""
    hidden = np.broadcast_to(motion.hidden, len(motion.rates))
    moves = off_diagonal(motion.generator)
    by_state = np.zeros((order + 1, np.count_nonzero(~hidden)))
    by_state[1:3] = motion.rates[~hidden] / unit, motion.variance[~hidden] / unit / unit / 2
    holding = holding_in(motion.generator, hidden)
    rest = np.ones(len(holding))  # of a jump, by its phase: each moment over its factorial
    for k in range(1, order + 1):
        rest = holding @ (rest * motion.rates[hidden] / unit)
        by_state[k] += moves[np.ix_(~hidden, hidden)] @ rest
    return np.array([with_diagonal(moves[np.ix_(~hidden, ~hidden)]), *map(np.diag, by_state[1:])])


def _central(motion: Motion, initial: Array, t: float, order: int) -> tuple[float, float, Array]:
    """The mean, its error, and the central moments from 0 to `order`."""
    generator, first, second = _cumulant_rates(motion, 1.0, 2)
    n = len(generator)
    initial = initial[:n]
    unit = float(abs(motion.rates).max() * t + math.sqrt(2 * second.max() * t)) or 1.0
    doublings = max(math.frexp(-2 * generator.min() * t)[1], n.bit_length()) + _SPARE_DOUBLINGS
    unit = math.ldexp(unit, -doublings // 2)  # the spread's own size, so that its powers stay in range
    step = math.ldexp(t, -doublings)
    exponent = _cumulant_rates(motion, unit, max(order, 2)) * step
    stack = np.zeros_like(exponent)
    for k in range(_TERMS + order, 0, -1):
        stack = _times(exponent, stack) / (k + 1)
        stack[0] += np.eye(n)
    stack = _times(exponent, stack)
    stack[0] += np.eye(n)
    steady, closed = stationary_vector(generator)
    drift = Drift.of(steady, first.diagonal().copy()).mean / unit
    centre = 0.0
    error = 0.0
    for done in range(1, doublings + 1):
        is_mixed = closed == 1 and (abs(stack[0] - steady) <= _MIXED).all()
        stack = _times(stack, stack)
        stack[0] /= stack[0].sum(1, keepdims=True)
        offset = float(initial @ stack[1].sum(1))
        stack = _shifted(stack, offset)
        if is_mixed:  # the steady mean is then known, and the rounding in it would double each time
            lag = float(steady @ stack[1].sum(1))
            centre = drift * math.ldexp(step, done) - lag
            error += _ROUNDING * (abs(lag) + abs(centre))
        else:
            centre = 2 * centre + offset
            error = 2 * error + _ROUNDING * (abs(centre) + float(initial @ abs(stack[1]).sum(1)))
    with np.errstate(over="ignore", invalid="ignore"):
        factors = np.cumprod(np.append(1.0, unit * np.arange(1, len(stack))))
        return centre * unit, error * unit, (initial @ stack.sum(2).T) * factors


def net_input_moment(motion: Motion, initial: Array, times: Array, order: int) -> Moment:
    found = []
    for t in times.tolist():
        mean, error, central = _central(motion, initial, t, order)
        with np.errstate(over="ignore", invalid="ignore"):
            terms = [math.comb(order, k) * central[k] * np.power(mean, order - k) for k in range(order + 1) if k != 1]
            size = np.power(abs(mean) + np.sqrt(central[2]), order - 1)
        # An odd moment may vanish by symmetry, and then has no digits to lose.
        is_nil = order % 2 and abs(sum(terms)) <= order * error * size
        found.append((0.0, 0.0) if is_nil else (sum(terms), order * error * size + _ROUNDING * sum(map(abs, terms))))
    values, errors = np.transpose(found)
    return values, errors


def net_input_variance(motion: Motion, initial: Array, times: Array) -> Moment:
    variances = np.array([max(_central(motion, initial, t, 2)[2][2], 0.0) for t in times.tolist()])
    return variances, 0 * variances
