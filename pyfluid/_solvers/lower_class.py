"""A class that is served only when a higher one has nothing to serve. Tandems are made of these too.

With r1 and r2 the higher and the lower inflow and c the service rate, E[exp(-s X2)] is the total
mass of the higher queue when killed at rate s r2 inside, and at rate s (r1 + r2 - c) at the floor,
where the same rate, times the atom of the total, feeds it. Subtracting that atom from the unknown
mass at the floor leaves only terms as small as the chance that the buffer is busy.
"""

import math
from dataclasses import replace

import numpy as np
import scipy.linalg

from pyfluid._arrays import Array, Indices, Numbers, lazy, off_diagonal, product, with_diagonal
from pyfluid._distributions.inversion import TransformLaw
from pyfluid._distributions.law import Atom, Moment
from pyfluid._distributions.phase_type import PhaseTypeLaw
from pyfluid._errors import ConvergenceError
from pyfluid._models.layout import Layout, Regime
from pyfluid._models.model import FluidModel
from pyfluid._models.states import indicator
from pyfluid._solvers.bands import DoubledBand
from pyfluid._solvers.channels import Channels
from pyfluid._solvers.hitting import HittingLaw, stage_rate
from pyfluid._solvers.joints import node_size

_BOTTOM = np.zeros(1)


def _clocked(generator: Array, rates: Array, clock: Array) -> Layout:
    layout = FluidModel(generator, rates)._layout
    return Layout(layout.edges, (replace(layout.regimes[0], clock=clock),))


class _Excursions:
    """The busy periods of the higher queue under killing, as seen from its floor."""

    def __init__(self, regime: Regime, killing: Numbers) -> None:
        self.band = DoubledBand(Channels(regime, killing), math.inf)
        self.rising, self.resting = np.flatnonzero(regime.rates > 0), np.flatnonzero(regime.rates <= 0)
        self.starts = regime.generator[np.ix_(self.resting, self.rising)]
        starts, up = np.broadcast_to(self.starts, (len(killing), *self.starts.shape)), len(self.rising)
        # By resting state: the rates of excursions that end in each other one, and of those that are killed.
        self.returns = np.zeros((len(killing), len(self.resting), len(self.resting)), killing.dtype)
        self.returns[..., regime.rates[self.resting] < 0] = product(starts, self.band.slab[:, :up, up:])
        self.killed = product(starts, self.band.lost[:, :up, None])[..., 0]

    def mass(self, floor: Numbers, weights: Array) -> Numbers:
        """The weighted mass at and above the floor, given that at the floor."""
        entering = np.zeros(self.band.lost.shape, self.killed.dtype)
        entering[:, : len(self.rising)] = floor @ self.starts
        mass: Numbers = (
            floor @ weights[self.resting] + self.band.values("sf", entering, _BOTTOM, weights)[:, 0]
        )
        return mass


def _solve_rows(matrices: Numbers, right: Numbers) -> Numbers:
    try:
        solution: Numbers = np.linalg.solve(matrices.transpose(0, 2, 1), right[..., None])[..., 0]
    except np.linalg.LinAlgError:
        raise ConvergenceError("the equations of the lower class are singular") from None
    return solution


class LowerLevel(TransformLaw):
    """The level of the lower class, given the stationary level `total` of both, on an irreducible chain."""

    def __init__(
        self, generator: Array, higher_rates: Array, lower: Array, total_rates: Array, total: PhaseTypeLaw
    ) -> None:
        super().__init__()
        self.layout, self.total = _clocked(generator, higher_rates, lower), total
        self.regime, self.resting = self.layout.regimes[0], np.flatnonzero(higher_rates <= 0)
        self.size, self.scale = node_size(self.layout), total.typical()
        self.finest = 1e-14 * min(self.scale, abs(total_rates).max() / -generator.min())
        self.atom, self.floor_rates = total.atom[self.resting], total_rates[self.resting]
        self.floor = generator[np.ix_(self.resting, self.resting)]
        # The atom times the generator, without subtraction: the flux of the total at its floor.
        self.flux = (total.tail.start @ total.tail.exits * total_rates)[self.resting]

    def transforms(self, s: Numbers) -> tuple[_Excursions, Numbers]:
        excursions = _Excursions(self.regime, s[:, None] * self.regime.clock)
        killing = s[:, None] * self.floor_rates
        matrices = self.floor + excursions.returns - killing[..., None] * np.eye(len(self.floor))
        right = -self.flux - self.atom @ excursions.returns
        # The row sums are known exactly, and vanish with s: one column gives way to them.
        matrices[..., 0], right[:, 0] = -(excursions.killed + killing), excursions.killed @ self.atom
        return excursions, self.atom + _solve_rows(matrices, right)

    def continuous_part(self, s: Numbers, solved: tuple[_Excursions, Numbers], state: int | None) -> Numbers:
        weights = indicator(state, self.layout.n_states)
        return solved[0].mass(solved[1], weights) - self._empty(weights)

    @lazy
    def _unfed(self) -> tuple[Indices, _Excursions]:
        """The excursions of the higher queue that bring no lower fluid."""
        regime, fed = self.regime, self.regime.clock > 0
        states = np.flatnonzero(~fed)
        rows = off_diagonal(regime.generator)[states]
        part = Regime(
            with_diagonal(rows[:, states]),
            *(v[states] for v in (regime.rates, regime.variance, regime.clock)),
        )
        return states, _Excursions(part, rows[:, fed].sum(1)[None])

    def _empty(self, weights: Array) -> float:
        states, excursions = self._unfed
        entering = np.zeros(excursions.band.lost.shape)
        entering[0, : len(excursions.rising)] = (
            self.total.atom @ self.regime.generator[:, states[excursions.rising]]
        )
        above = excursions.band.values("sf", entering, _BOTTOM, weights[states])[0, 0]
        return float(self.total.atom @ weights + above)

    def state_atoms(self, state: int | None) -> list[Atom]:
        return [Atom(0.0, self._empty(indicator(state, self.layout.n_states)))]

    def atoms(self) -> list[Atom]:
        return self.state_atoms(None)

    def state_mass(self, state: int, members: Indices | None) -> float:
        return self.total.state_mass(state, members)

    def typical(self) -> float:
        return self.scale

    def moment(self, order: int) -> Moment:
        """The equations of `transforms` as power series in u = -s `scale`, solved term by term."""
        stages, rest, n = order + 2, len(self.resting), self.layout.n_states
        rate = stage_rate(stages, self.scale)
        staged = _Excursions(self.layout.staged(stages, rate).regimes[0], np.zeros((1, stages * n)))
        unit = (rate * self.scale) ** np.arange(stages)
        returns = (
            staged.returns[0, :rest].reshape(rest, stages, rest).transpose(1, 0, 2) / unit[:, None, None]
        )
        matrices, rights = returns.copy(), -self.atom @ returns
        matrices[0] += self.floor
        matrices[1] += np.diag(self.floor_rates / self.scale)
        rights[0] -= self.flux
        # The row sums vanish at u = 0, so their column is divided by u.
        matrices[:-1, :, 0], rights[:-1, 0] = matrices[1:].sum(2), rights[1:].sum(1)
        terms, factors = np.zeros((stages, rest)), scipy.linalg.lu_factor(matrices[0].T)
        for k in range(order + 1):
            known = sum(terms[j] @ matrices[k - j] for j in range(k))
            terms[k] = scipy.linalg.lu_solve(factors, rights[k] - known)
        terms[0] += self.atom
        mass = staged.mass((terms * unit[:, None]).reshape(1, -1), np.repeat(indicator(order, stages), n))[0]
        return math.factorial(order) * max(mass, 0.0) / unit[order] * np.power(self.scale, order), 0.0


class LowerWait(HittingLaw):
    """A lower drop waits until the higher queue, started from the total level that it meets, first empties.

    That level is built up first, in the phases of its own law, with the clock stopped.
    """

    def __init__(self, generator: Array, higher_rates: Array, lower: Array, total: PhaseTypeLaw) -> None:
        tail, shares = total.tail, lower / (total.atom @ lower + total.tail.mass(lower))
        value = tail.holding @ (tail.exits @ shares)
        live = np.flatnonzero(value > 0)
        value, speed = value[live], abs(higher_rates).max()
        building = (
            speed
            * np.hstack([tail.jumps[np.ix_(live, live)] * value, tail.exits[live] * shares])
            / value[:, None]
        )
        whole = np.vstack([building, np.hstack([np.zeros((len(lower), len(live))), off_diagonal(generator)])])
        rates = np.concatenate([np.full(len(live), speed), higher_rates])
        layout = _clocked(whole, rates, (np.arange(len(whole)) >= len(live)).astype(float)).stopped_at(
            low=0.0
        )
        # Drops that meet an empty buffer start in a state that sticks to the sink.
        super().__init__(layout, 0.0, np.concatenate([tail.start[live] * value, total.atom * shares]), 0)
