"""A class that is served only when a higher one has nothing to serve. Tandems are made of these too.

A lower drop waits until the higher queue, started from the total level that the drop meets, first
empties. One layout holds both steps: that level is built up in the phases of its own law, with the
clock stopped, and then the higher queue runs.

With the lower inflow as the clock, the same passage measures the lower level that a departing drop
leaves behind. Drops depart only while the higher queue is empty, so this gives the lower level at
those times, and the higher queue's excursions give the rest. Nothing is subtracted.
"""

import math
from dataclasses import replace

import numpy as np

from pyfluid._arrays import Array, Indices, Numbers, lazy, off_diagonal, product, with_diagonal
from pyfluid._distributions.inversion import TransformLaw
from pyfluid._distributions.law import Atom, Moment
from pyfluid._distributions.phase_type import PhaseTypeLaw
from pyfluid._models.layout import Layout, Regime
from pyfluid._models.model import FluidModel
from pyfluid._models.states import indicator, padded
from pyfluid._solvers.bands import DoubledBand
from pyfluid._solvers.channels import Channels
from pyfluid._solvers.hitting import HittingLaw, stage_rate
from pyfluid._solvers.joints import node_size

_BOTTOM = np.zeros(1)


def _waiting_layout(
    generator: Array, higher_rates: Array, lower: Array, total: PhaseTypeLaw, clock: Array
) -> tuple[Layout, Array]:
    """The states, then the building phases; and the rate at which drops start in each of those."""
    tail, n, speed = total.tail, len(lower), abs(higher_rates).max()
    value = tail.holding @ (tail.exits @ lower)
    live = np.flatnonzero(value > 0)
    value = value[live]
    building = np.hstack([tail.exits[live] * lower, tail.jumps[np.ix_(live, live)] * value]) / value[:, None]
    whole = np.vstack([np.hstack([off_diagonal(generator), np.zeros((n, len(live)))]), speed * building])
    layout = FluidModel(whole, np.append(higher_rates, np.full(len(live), speed)))._layout
    regime = replace(layout.regimes[0], clock=padded(clock, len(whole)))
    return Layout(layout.edges, (regime,)), np.append(np.zeros(n), tail.start[live] * value)


def lower_wait(generator: Array, higher_rates: Array, lower: Array, total: PhaseTypeLaw) -> HittingLaw:
    """The sojourn time of the lower class, given the stationary level `total` of both."""
    layout, drops = _waiting_layout(generator, higher_rates, lower, total, np.ones(len(lower)))
    drops[: len(lower)] = total.atom * lower  # these start in states that stick to the sink
    return HittingLaw(layout.stopped_at(low=0.0), 0.0, drops / drops.sum(), 0)


class LowerLevel(TransformLaw):
    """The level of the lower class, given the stationary level `total` of both."""

    def __init__(self, generator: Array, higher_rates: Array, lower: Array, total: PhaseTypeLaw) -> None:
        super().__init__()
        self.generator, self.higher_rates, self.lower, self.total = generator, higher_rates, lower, total
        self.layout, self.drops = _waiting_layout(generator, higher_rates, lower, total, lower)
        self.size, self.scale = node_size(self.layout), total.typical()
        self.finest = min(self.scale, lower[lower > 0].min() / -generator.min())

    def _solve(self, regime: Regime, s: Numbers) -> tuple[DoubledBand, Numbers]:
        """The band, and the mass at its floor in each falling channel, times that channel's speed."""
        band, n = DoubledBand(Channels(regime, s[:, None] * regime.clock), math.inf), len(regime.rates)
        channels, at_rest = band.channels, padded(self.total.atom * -self.higher_rates, n)
        departures = padded(self.drops, n)[channels.rising] @ band.slab[:, : channels.up, channels.up :]
        return band, at_rest[channels.falling] + departures

    @staticmethod
    def _mass(band: DoubledBand, floor: Numbers, weights: Array) -> Numbers:
        up, entering = band.channels.up, np.zeros_like(band.lost)
        entering[:, :up] = product(floor[:, None], band.channels.censored.jumps[:, up:, :up])[:, 0]
        at_floor = (floor * band.channels.weights(weights)[:, up:]).sum(1)
        mass: Numbers = at_floor + band.values("sf", entering, _BOTTOM, weights)[:, 0]
        return mass

    def transforms(self, s: Numbers) -> tuple[DoubledBand, Numbers]:
        return self._solve(self.layout.regimes[0], s)

    def continuous_part(self, s: Numbers, solved: tuple[DoubledBand, Numbers], state: int | None) -> Numbers:
        weights = indicator(state, len(self.lower))
        return self._mass(*solved, padded(weights, self.layout.n_states)) - self._empty(weights)

    @lazy
    def _unfed(self) -> tuple[Indices, DoubledBand]:
        """The higher queue in the states with no lower inflow, killed when it leaves them."""
        states = np.flatnonzero(self.lower == 0)
        rows, nothing = off_diagonal(self.generator)[states], np.zeros(len(states))
        regime = Regime(with_diagonal(rows[:, states]), self.higher_rates[states], nothing, nothing)
        return states, DoubledBand(Channels(regime, rows[:, self.lower > 0].sum(1)[None]), math.inf)

    def _empty(self, weights: Array) -> float:
        states, band = self._unfed
        entering = np.zeros_like(band.lost)
        entering[0, : band.channels.up] = self.total.atom @ self.generator[:, states[band.channels.rising]]
        return float(self.total.atom @ weights + band.values("sf", entering, _BOTTOM, weights[states])[0, 0])

    def state_atoms(self, state: int | None) -> list[Atom]:
        return [Atom(0.0, self._empty(indicator(state, len(self.lower))))]

    def atoms(self) -> list[Atom]:
        return self.state_atoms(None)

    def state_mass(self, state: int, members: Indices | None) -> float:
        return self.total.state_mass(state, members)

    def typical(self) -> float:
        return self.scale

    def moment(self, order: int) -> Moment:
        rate = stage_rate(order, self.scale)
        solved = self._solve(self.layout.staged(order + 1, rate).regimes[0], np.zeros(1))
        mass = self._mass(*solved, np.repeat(indicator(order, order + 1), self.layout.n_states))[0]
        return math.factorial(order) * mass / (rate * self.scale) ** order * np.power(self.scale, order), 0.0
