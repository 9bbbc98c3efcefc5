"""The methods for the stationary level, and the choice between them."""

import contextlib
import math
from collections.abc import Callable
from typing import Literal, NamedTuple

from pyfluid._arrays import Array
from pyfluid._chains.chain import Chain
from pyfluid._errors import ConvergenceError, ModelError, UnsupportedError
from pyfluid._laws.law import PROMISE, Values
from pyfluid._laws.truncation import TruncatedLaw
from pyfluid._limits import MAX_LISTED_STATES, MAX_PROJECTED_STATES, MAX_STATES, too_many_states
from pyfluid._models import inputs
from pyfluid._models.queue import Queue
from pyfluid._stationary.bessel import BesselLaw
from pyfluid._stationary.crossings import CrossingsLaw
from pyfluid._stationary.doubling import doubling_law
from pyfluid._stationary.law import StationaryLaw, check_stable, instability
from pyfluid._stationary.projection.law import BackedProjection, ProjectedLaw
from pyfluid._stationary.schur import schur_law
from pyfluid._stationary.summary import is_plain_buffer
from pyfluid._stationary.terms import MOST_TERM_STATES, terms_of

StationaryMethod = Literal["auto", "doubling", "bessel", "schur", "projection", "crossings"]

_RTOL = 1e-4
_BIRTH_DEATH_RTOL = 1e-7
_LONG_CHAIN = 1e5  # states, from where its fast jumps make rounding show
_LEAST_RTOL = 1e-12  # near the rounding of a projection's eigenvectors
_FEWEST_BIRTH_DEATH_STATES = 300
_FEWEST_STATES = 2500


class TruncatedLevel(TruncatedLaw[StationaryLaw], StationaryLaw):
    """The level under an infinite chain, by a method for finite ones."""

    @property
    def decay_rate(self) -> float:
        return BesselLaw(self.queue).decay_rate if self.queue.capacity == math.inf else math.inf

    def throughput(self, quantity: str) -> float:
        return float(self.quantity("throughput", lambda law: law.throughput(quantity)))

    def loss_rate(self) -> float:
        return float(self.quantity("loss_rate", lambda law: law.loss_rate()))

    def shortage_rate(self) -> float:
        return float(self.quantity("shortage_rate", lambda law: law.shortage_rate()))

    def downcrossings(self, x: Array) -> Values:
        return self._settle(lambda law: law.downcrossings(x), 0.0)

    def atom_at(self, level: float) -> float:
        return float(self.quantity(f"the atom at {level:g}", lambda law: law.atom_at(level)))


def _any_chain(solve: Callable[[Queue], StationaryLaw], queue: Queue) -> StationaryLaw:
    return TruncatedLevel(queue, solve, rise=queue.capacity) if queue.states.size is None else solve(queue)


def _bessel_law(queue: Queue) -> BesselLaw:
    check_stable(queue)
    return BesselLaw(queue)


def _projected_law(queue: Queue, rtol: float | None) -> ProjectedLaw:
    chain = queue.regimes[0].chain
    if chain.size > (most := _most_projected(chain)):
        raise too_many_states(chain.size, f"the projection's limit is {most:,}")
    usual = _BIRTH_DEATH_RTOL * max(chain.size / _LONG_CHAIN, 1) ** 2 if chain.is_birth_death else _RTOL
    return ProjectedLaw(queue, rtol or min(usual, _RTOL))


def _most_projected(chain: Chain) -> int:
    return MAX_LISTED_STATES if chain.is_birth_death else MAX_PROJECTED_STATES


def _crossings_law(queue: Queue, _: float | None) -> CrossingsLaw:
    if (terms := terms_of(queue.regimes[0])) is None:
        raise UnsupportedError(
            f"method='crossings' is for sums of flows of at most {MOST_TERM_STATES} states each: "
            "build the model with Flow.copies, + and FluidModel.independent, or use method='projection'"
        )
    if queue.regimes[0].drift.mean >= 0 and terms.can_rise:
        if queue.capacity == math.inf:
            raise instability(queue)
        raise UnsupportedError("method='crossings' needs a load below 1, even with a capacity: use 'projection'")
    return CrossingsLaw(queue, terms)


def takes_projection(queue: Queue) -> bool:
    """Whether "auto" does. It is cheaper from these sizes, even for eight digits."""
    if (chain := queue.regimes[0].chain).is_dense or not is_plain_buffer(queue):
        return False
    return chain.size > (_FEWEST_BIRTH_DEATH_STATES if chain.is_birth_death else _FEWEST_STATES)


def _automatic_law(queue: Queue, rtol: float | None) -> StationaryLaw:
    if _has_bessel_series(queue):
        return _bessel_law(queue)
    if takes_projection(queue):
        if queue.regimes[0].chain.size > MAX_STATES:
            return _projected_law(queue, rtol)
        with contextlib.suppress(ConvergenceError, ModelError):  # doubling then has the answer, or the reason
            if rtol is None or rtol >= PROMISE:
                return BackedProjection(queue)
    return _any_chain(doubling_law, queue)


def _has_bessel_series(queue: Queue) -> bool:
    return queue.states.size is None and queue.capacity == math.inf


class _Method(NamedTuple):
    solve: Callable[[Queue, float | None], StationaryLaw]  # with the accuracy asked for, if any
    applies: Callable[[Queue], bool] = lambda queue: True
    scope: str = ""  # what it applies to, for the message when it does not


_PLAIN_SCOPE = "this method is for a finite chain with no feedback, noise, jumps or rules of its own at a boundary"
_METHODS = {
    "auto": _Method(_automatic_law),
    "bessel": _Method(
        lambda queue, _: _bessel_law(queue),
        _has_bessel_series,
        "the Bessel series is for FluidModel.mm1 with neither max_customers nor capacity",
    ),
    "doubling": _Method(lambda queue, _: _any_chain(doubling_law, queue)),
    "schur": _Method(lambda queue, _: _any_chain(schur_law, queue)),
    "projection": _Method(_projected_law, is_plain_buffer, _PLAIN_SCOPE),
    "crossings": _Method(_crossings_law, is_plain_buffer, _PLAIN_SCOPE),
}


def checked_rtol(rtol: float | None) -> float | None:
    if rtol is not None and not _LEAST_RTOL <= inputs.number("rtol", rtol) < 1:
        raise ModelError(f"rtol is {rtol:g}: it is a relative error, from {_LEAST_RTOL:g} to below 1")
    return rtol


def stationary_law(queue: Queue, method: StationaryMethod, rtol: float | None = None) -> StationaryLaw:
    chosen = _METHODS[method]
    if not chosen.applies(queue):
        raise UnsupportedError(f"{chosen.scope}: use method='auto'")
    return chosen.solve(queue, rtol)
