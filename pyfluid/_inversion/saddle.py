"""The choice of a far line, from a nonnegative function's transform F on the real axis.

On a line with real part a and period P, rounding costs a share of exp(a t) F(a), and the next period leaks
in as exp(-a P) f(t + P). Chernoff's bound from any b < a bounds that f by exp(b (t + P)) F(b). Both are convex
in the exponent, so each has one minimum. All numbers here are logarithms, and dampings are odd, never zero.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

NEAR_DAMPING = 25  # later periods leak in with weight exp(-25), and rounding grows by up to exp(25 / 2)
NODE_ROUNDING = 4e-15  # the relative error of a transform, as measured
_WIDEST = 2**22  # a damping beyond this would need more nodes than a line has


class Choice(NamedTuple):
    damping: int
    bounding_damping: int  # where the bound on the next period comes from
    log_error: float  # predicted, times the period


def _minimum(function: Callable[[int], float], start: int, floor: float = -math.inf) -> int:
    """Over the odd numbers, of a convex function that may be infinite far out. Any value below `floor` will do."""
    step = 2 if function(start + 2) < function(start) else -2
    behind = best = start
    while function(best + step) < function(best) and abs(best) < _WIDEST:
        behind = best
        best += step
        step *= 2
        if function(best) < floor:
            return best
    low, high = sorted((behind, best + step))
    while high - low > 4:
        side = 1 if high - best > best - low else -1
        trial = best + side * 2 * max(abs((high if side > 0 else low) - best) // 4, 1)
        if function(trial) < function(best):
            low, high = (best, high) if side > 0 else (low, best)
            best = trial
        else:
            low, high = (low, trial) if side > 0 else (trial, high)
    return best


def log_negligible_on(period: float, least: float) -> float:
    """An error, times the period, that is rounding beside the `least` value that is wanted."""
    return math.log(least * NODE_ROUNDING) + math.log(period)


def bounding_damping(log_transform: Callable[[int], float], share: float, log_negligible: float) -> int:
    """Where the bound on the next period is least, to within 8: the search is short, for a period of many times."""
    return 1 + 4 * _minimum(lambda k: (1 + 4 * k) * (share + 1) + log_transform(1 + 4 * k), 1, 4 * log_negligible)


def choose(
    log_transform: Callable[[int], float], share: float, log_negligible: float, preferred: int, slack: float
) -> Choice:
    """For a time that is this share of the period. `log_transform` takes a damping, and is infinite where F is.

    The `preferred` damping is taken if its error is within a factor `slack` of the least.
    """

    def bound(damping: int, periods: float) -> float:
        return damping * periods + log_transform(damping)

    lower = _minimum(lambda damping: bound(damping, share + 1), NEAR_DAMPING, 4 * log_negligible)

    def error(damping: int) -> float:
        if damping <= lower:
            return math.inf
        return float(np.logaddexp(math.log(NODE_ROUNDING) + bound(damping, share), bound(lower, share + 1) - damping))

    best = _minimum(error, lower + 2 * (NEAR_DAMPING // 2), log_negligible)
    # Rounding to coarse lattices lets neighbouring times share a line, whatever else is asked for.
    spacings = (2**k for k in range(abs(best - NEAR_DAMPING).bit_length(), 0, -1))
    rounded = (NEAR_DAMPING + spacing * round((best - NEAR_DAMPING) / spacing) for spacing in spacings)
    damping = next(
        (damping for damping in (preferred, *rounded) if error(damping) <= error(best) + math.log(slack)), best
    )
    return Choice(damping, lower, error(damping))
