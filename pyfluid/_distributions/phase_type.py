"""Phase-type laws."""

import math
from typing import Any

import numpy as np

from fluidcore._checks import extent, reachable
from fluidcore._exponential import Exponential
from fluidcore._gth import holding_times
from pyfluid._arrays import Array, Indices, lazy, with_diagonal
from pyfluid._distributions.law import Atom, Diagnostics, Kind, Law, Moment, Values
from pyfluid._models.states import indicator


class PhaseType:
    """The measure with density ``start exp(T x) exits`` by state, on x > 0.

    `jumps` is T off its diagonal, and `exits` has a row for each phase and a column for each state.
    Phases that cannot be reached are dropped, since they could hide the true rate of decay.
    """

    def __init__(self, start: Array, jumps: Array, exits: Array) -> None:
        if not extent(start)[0] > 0:
            live = reachable(jumps, start)
            start, jumps, exits = start[live], jumps[np.ix_(live, live)], exits[live]
        self.start, self.jumps, self.exits = start, jumps, exits
        self.exit_rates: Array = np.add.reduce(exits, 1)

    def __reduce__(self) -> tuple[Any, ...]:
        return PhaseType, (self.start, self.jumps, self.exits)

    @lazy
    def exponential(self) -> Exponential:
        return Exponential(self.jumps, self.exit_rates)

    @lazy
    def holding(self) -> Array:
        """(-T)^-1."""
        return holding_times(self.jumps, self.exit_rates)

    @lazy
    def occupancy(self) -> Array:
        occupancy: Array = self.start.dot(self.holding)
        return occupancy

    @property
    def subgenerator(self) -> Array:
        return with_diagonal(self.jumps, self.exit_rates)

    @property
    def decay_rate(self) -> float:
        return self.exponential.decay_rate() if len(self.start) else math.inf

    def mass(self, weights: Array | None = None) -> float:
        return float(self.start.sum() if weights is None else self.occupancy @ (self.exits @ weights))

    def moment(self, order: int, weights: Array | None = None) -> float:
        vector = self.occupancy
        for k in range(2, order + 1):
            vector = k * vector.dot(self.holding)
        if weights is None:
            return float(np.add.reduce(vector))
        return float(vector @ self.holding @ (self.exits @ weights))

    def values(self, kind: Kind, x: Array, weights: Array | None = None) -> Array:
        """The measure above or below x, or its density, with the states weighted."""
        if not len(self.start):
            return np.full(len(x), -math.inf if kind == "logsf" else 0.0)
        if not extent(x)[2]:
            order = np.argsort(x)
            values = np.empty(len(x))
            values[order] = self.values(kind, x[order], weights)
            return values
        evaluate, logarithm = self.exponential.evaluate, kind == "logsf"
        if kind == "pdf":
            return evaluate(
                self.start, self.exit_rates if weights is None else self.exits @ weights, x, False
            )
        if weights is None:
            return evaluate(self.start, None if kind == "cdf" else np.ones(len(self.start)), x, logarithm)
        tail = evaluate(self.occupancy, self.exits @ weights, x, logarithm)
        return self.mass(weights) - tail if kind == "cdf" else tail

    def weighted(self, weights: Array, stretch: float = 1.0) -> "PhaseType":
        """The measure with each state weighted and x stretched, as a phase type of the same order."""
        exits = self.exits @ weights
        value = self.holding @ exits
        live = np.flatnonzero(value > 1e-300 * value.max(initial=0))
        value, rate = value[live], 1 / (value[live, None] * stretch)
        return PhaseType(
            self.start[live] * value, self.jumps[np.ix_(live, live)] * value * rate, exits[live, None] * rate
        )


class PhaseTypeLaw(Law):
    """A phase-type measure and an atom at zero, which is given by state."""

    has_logsf = True

    def __init__(
        self, atom: Array, tail: PhaseType, diagnostics: Diagnostics, high: float = math.inf
    ) -> None:
        self.atom, self.tail, self._diagnostics, self.high = atom, tail, diagnostics, high

    def values(self, kind: Kind, x: Array, members: Indices | None, state: int | None) -> Values:
        values = self.tail.values(kind, x, None if state is None else indicator(state, len(self.atom)))
        if kind == "cdf":
            values += np.add.reduce(self.atom) if state is None else self.atom[state]
        # The tail is never zero, so this is a probability that underflowed before x came into it.
        lost = kind == "logsf" and state is None
        return values, np.where(values == -math.inf, math.inf, 0.0) if lost else None

    def state_mass(self, state: int, members: Indices | None) -> float:
        return float(self.atom[state]) + self.tail.mass(indicator(state, len(self.atom)))

    def moment(self, order: int) -> Moment:
        return self.tail.moment(order), 0.0

    def typical(self) -> float:
        return self.tail.moment(1) / (self.tail.mass() or 1.0)

    def atoms(self) -> list[Atom]:
        return [Atom(0.0, min(self.atom.sum(), 1.0))] if self.atom.any() else []

    def diagnostics(self) -> Diagnostics:
        return self._diagnostics

    def weighted(self, weights: Array, stretch: float = 1.0) -> "PhaseTypeLaw":
        """The law as seen by something that arrives at a rate set by the state."""
        weights = weights / (self.atom @ weights + self.tail.mass(weights))
        atom = np.array([self.atom @ weights])
        return PhaseTypeLaw(atom, self.tail.weighted(weights, stretch), self._diagnostics, self.high)
