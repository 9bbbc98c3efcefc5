"""A large model as a population of sources, which is simulated from its structure."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fluidcore._population import Population
from pyfluid._arrays import Array
from pyfluid._chains.chain import Chain
from pyfluid._errors import UnsupportedError
from pyfluid._models.model import FluidModel, queue_of
from pyfluid._models.regimes import IndependentRegime, Regime
from pyfluid._simulation.dynamics import DEFAULT_JUMPS, Dynamics

_EXACT_INDEX = 2**53  # a state's index is recorded as a double
_SLOW_STAYS = 100  # of the slowest source, in a path of the default length
_MOST_DEFAULT_JUMPS = 100_000  # of a path: 32 of them take half a gigabyte


class _Term(NamedTuple):
    copies: int
    chain: Chain
    inflow: Array
    outflow: Array

    @property
    def digits(self) -> int:
        """How many values it has in the index of the whole chain's state, if it is one chain or has two states."""
        return self.chain.size if self.copies == 1 else self.copies + 1

    @property
    def switching_rate(self) -> float:
        sources, _, rates = self.chain.transitions
        return float(self.chain.stationary[sources] @ rates)


def _terms(regime: Regime) -> list[_Term]:
    if isinstance(regime, IndependentRegime):
        sources = [_Term(copies, one.chain, one.rates, 0 * one.rates) for copies, one in regime.source.terms]
        return sources + [_Term(copies, one.chain, 0 * one.rates, one.rates) for copies, one in regime.server.terms]
    if regime.inflow is None or regime.outflow is None:
        return [_Term(1, regime.chain, np.maximum(regime.rates, 0), np.maximum(-regime.rates, 0))]
    return [_Term(1, regime.chain, regime.inflow, regime.outflow)]


class PopulationDynamics(Dynamics):
    def __init__(self, model: FluidModel) -> None:
        super().__init__(model, queue_of(model))
        self._terms = terms = _terms(self.queue.regimes[0])
        size = self.queue.regimes[0].chain.size
        self.knows_states = size == math.prod(term.digits for term in terms) and size <= _EXACT_INDEX
        self._strides = [math.prod(later.digits for later in terms[k + 1 :]) for k in range(len(terms))]
        self._firsts = np.cumsum([0, *(term.chain.size for term in terms)])
        pairs = list(zip(terms, self._firsts, strict=False))
        sources = np.concatenate([term.chain.transitions.sources + first for term, first in pairs])
        self._targets = np.concatenate([term.chain.transitions.targets + first for term, first in pairs])
        self._rates = np.concatenate([term.chain.transitions.rates for term in terms])
        self._starts = np.searchsorted(sources, np.arange(self._firsts[-1] + 1))
        weights = [float(stride) if self.knows_states else 0.0 for stride in self._strides]
        columns = (
            np.bincount(sources, self._rates, self._firsts[-1]),
            np.concatenate([term.inflow for term in terms]),
            np.concatenate([term.outflow for term in terms]),
            np.concatenate([weight * np.arange(term.chain.size) for term, weight in zip(terms, weights, strict=True)]),
        )
        self._values = np.column_stack(columns).astype(float)
        self.speeds = self._extremes([term.inflow - term.outflow for term in terms])

    def _extremes(self, rates: list[Array]) -> tuple[float, float]:
        pairs = list(zip(self._terms, rates, strict=True))
        lowest = sum(term.copies * float(own.min()) for term, own in pairs)
        return lowest, sum(term.copies * float(own.max()) for term, own in pairs)

    def offered(self, k: int) -> tuple[float, float]:
        return self._extremes([term.inflow for term in self._terms])

    def switching_rate(self) -> float:
        return sum(term.copies * term.switching_rate for term in self._terms)

    def default_horizon(self) -> float:
        """Many sources jump often, but the level moves only as fast as one of them does."""
        slowest = min((rate for term in self._terms if (rate := term.switching_rate)), default=1.0)
        rate = self.switching_rate() or 1.0
        return float(np.clip(_SLOW_STAYS / slowest, DEFAULT_JUMPS / rate, _MOST_DEFAULT_JUMPS / rate))

    def walker(self, rng: np.random.Generator, step: float) -> Population:
        tables = (self._firsts, self._starts, self._targets, self._rates, self._values)
        return Population(rng.bit_generator, *tables, self.queue.capacity)

    def _counts(self, index: int) -> Array:
        """State 0 has every copy in its first state, however the others are numbered."""
        if index and not self.knows_states:
            raise UnsupportedError("a model this large starts in state 0, or with initial_state='stationary'")
        counts = np.zeros(self._firsts[-1])
        for term, first, stride in zip(self._terms, self._firsts, self._strides, strict=False):
            digit = index // stride % term.digits
            if term.copies == 1 or not digit:
                counts[first + digit] = term.copies
            else:
                counts[first : first + 2] = term.copies - digit, digit
        return counts

    def starter(self, state: Any, level: float) -> Callable[[np.random.Generator, int], Any]:
        if self.states.means_stationary(state):
            return lambda rng, paths: (
                np.concatenate(
                    [rng.multinomial(term.copies, term.chain.stationary) for term in self._terms], dtype=float
                )
                for _ in range(paths)
            )
        if self.states.is_one(state):
            counts = self._counts(self.states.position(state, "initial_state"))
            return lambda _, paths: [counts] * paths
        draw = super().starter(state, level)
        return lambda rng, paths: map(self._counts, draw(rng, paths).tolist())
