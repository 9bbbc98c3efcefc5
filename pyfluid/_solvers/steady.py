"""The stationary law of a model with a finite chain."""

import math

import numpy as np

from fluidcore._checks import reachable
from fluidcore._tail import solve_floor
from pyfluid._arrays import Array, Indices, lazy
from pyfluid._distributions.law import Atom, Diagnostics, Kind, Law, Moment, Values, variance_from
from pyfluid._distributions.phase_type import PhaseType, PhaseTypeLaw
from pyfluid._errors import ModelError, UnstableError, warn_inaccurate
from pyfluid._models.chains import DRIFT_ROUNDING, steady_state
from pyfluid._models.model import FluidModel
from pyfluid._models.states import indicator
from pyfluid._solvers import schur
from pyfluid._solvers.bands import Band, DoubledBand, TailBand, solve_tail
from pyfluid._solvers.channels import Channels, frozen_states
from pyfluid._solvers.joints import Junction
from pyfluid._solvers.profile import Profile

ROUNDING = 1e-13


def check_stable(model: FluidModel, name: str = "the queue") -> float:
    """Raise unless an infinite buffer has a steady state. Returns the relative error that its load causes."""
    mean, size = model._drift
    if mean >= 0:
        where = " in its last regime" if len(model.regimes) > 1 else ""
        raise UnstableError(
            f"{name} is unstable: its load{where} is {model.load:.6g} (mean drift {mean:.6g}) and must be "
            "below 1; lower the inflow, raise the outflow or give the buffer a capacity"
        )
    return checked_rounding(DRIFT_ROUNDING * size / -mean)


def checked_rounding(error: float) -> float:
    if error > Law.promise:
        warn_inaccurate(
            f"rounding may move these answers by a relative {error:.0e}: the load is very near 1, "
            "or noise sets in very near a level that absorbs it"
        )
    return ROUNDING + error


def steady_channels(model: FluidModel, k: int = 0) -> Channels:
    """The channels of a regime, with no killing."""
    layout = model._layout
    return Channels(
        layout.regimes[k], np.zeros((1, layout.n_states)), layout.edges[k + 1].level - layout.edges[k].level
    )


class UnboundedLaw(PhaseTypeLaw):
    """The level of a first-order queue with one regime, and its matrix Psi."""

    def __init__(
        self, generator: Array, rates: Array, floor: Array, diagnostics: Diagnostics, *first_return: Array
    ) -> None:
        self.psi, durations, jumps, exits, doublings = solve_tail(generator, rates, *first_return)
        atom, start, closed = solve_floor(floor, rates, self.psi, durations)
        if closed > 1:
            steady_state(generator)
            raise ModelError(
                "boundary_generator has several closed classes of states in which the buffer stays empty, "
                "so the steady state depends on the start: connect them"
            )
        diagnostics = Diagnostics(diagnostics.method, doublings, diagnostics.error)
        super().__init__(atom, PhaseType(start, jumps, exits), diagnostics)
        if not len(self.tail.start) and not _can_fill(floor, atom, rates):
            self.high = 0.0


def _can_fill(floor: Array, atom: Array, rates: Array) -> bool:
    """Tells a queue that never fills from one whose chance of filling underflows."""
    return bool((rates[reachable(floor, atom)] > 0).any())


class LayoutLaw(Law):
    """The law that a profile gives, with its zones and states weighted."""

    def __init__(self, profile: Profile, weights: Array, diagnostics: Diagnostics) -> None:
        self.profile, self.weights, self._diagnostics = profile, weights, diagnostics
        self.masses = profile.masses(weights)
        self.total = float(self.masses.sum())
        self.high = float(profile.levels[-1])
        self.has_logsf = self.tail is not None
        self.relative = diagnostics.method != "schur"

    @lazy
    def tail(self) -> PhaseType | None:
        top = self.profile.bands[-1]
        return top.tail(self.profile.entering[-1]) if isinstance(top, TailBand) else None

    def mass(self, weights: Array) -> float:
        return float(self.profile.masses(self.weights * weights).sum()) / self.total

    def values(self, kind: Kind, x: Array, members: Indices | None, state: int | None) -> Values:
        weights, masses = self.weights, self.masses
        if state is not None:
            weights = weights * indicator(state, weights.shape[-1])
            masses = self.profile.masses(weights)
        if kind != "logsf":
            values = self.profile.values(kind, x, weights, masses)[0] / self.total
            return values, None if self.relative else np.full(len(x), self._diagnostics.error)
        top, bottom = self.profile.bands[-1], self.profile.levels[-2]
        values, high = np.empty(len(x)), x >= bottom
        with np.errstate(divide="ignore"):
            values[~high] = np.log(np.maximum(self.profile.values("sf", x[~high], weights, masses)[0], 0))
        values[high] = top.values(kind, self.profile.entering[-1], x[high] - bottom, weights)[0]
        underflowed = (values == -math.inf) | (masses[0, -2] < 1e-300) & (values < -690)
        return values - math.log(self.total), np.where(underflowed, math.inf, 0.0)

    def state_mass(self, state: int, members: Indices | None) -> float:
        return self.mass(indicator(state, self.weights.shape[-1]))

    def _moments(self, order: int, edge: int = 0) -> Array:
        moments: Array = self.profile.moments(order, self.weights, edge)[0] / self.total
        return moments

    def moment(self, order: int) -> Moment:
        return self._moments(order)[order], 0.0

    def variance(self) -> Moment:
        _, first, second = self._moments(2, int(np.argmin(abs(self.profile.levels - self._moments(1)[1]))))
        return variance_from((first, 0.0), (second, 0.0))

    def typical(self) -> float:
        return float(self._moments(1)[1] / (self.masses[0, 1:].sum() / self.total or 1.0))

    def atoms(self) -> list[Atom]:
        masses = np.minimum(self.masses[0, ::2] / self.total, 1)
        return [
            Atom(level, mass) for level, mass in zip(self.profile.levels, masses, strict=True) if mass > 0
        ]

    def diagnostics(self) -> Diagnostics:
        return self._diagnostics


def steady_law(model: FluidModel, method: str = "doubling") -> PhaseTypeLaw | LayoutLaw:
    if model._is_simple and model.rates.max() <= 0:
        steady_state(model.generator)
        atom = steady_state(model._floor_generator, "the generator at the empty buffer")
        nothing = PhaseType(np.empty(0), np.empty((0, 0)), np.empty((0, len(atom))))
        return PhaseTypeLaw(atom, nothing, Diagnostics(method, 0, ROUNDING), high=0.0)
    error = check_stable(model) if model.capacity == math.inf else ROUNDING
    if model._is_simple and model.capacity == math.inf:
        given: tuple[Array, ...] = ()
        if method == "schur":
            given, error = schur.first_return(steady_channels(model))
        law: PhaseTypeLaw | LayoutLaw = UnboundedLaw(
            model.generator, model.rates, model._floor_generator, Diagnostics(method, 0, error), *given
        )
    else:
        law = _layout_law(model, method, error)
    if method == "schur" and law.diagnostics().error > Law.promise:
        warn_inaccurate(
            f"the Schur method may be off by {law.diagnostics().error:.0e} here: use method='doubling'"
        )
    return law


def _layout_law(model: FluidModel, method: str, error: float) -> LayoutLaw:
    layout, bands = model._layout, list[Band]()
    if len(layout.regimes) == 1:
        steady_state(layout.regimes[0].generator)
    for k, width in enumerate(np.diff(layout.levels)):
        if frozen_states(layout.regimes[k]).any():
            raise ModelError(
                f"in regime {k} the chain ends up in states of zero rate, so the level stops wherever it is "
                "and the steady state depends on the start: give one of them a rate"
            )
        channels = steady_channels(model, k)
        if method != "schur":
            bands.append(DoubledBand(channels, width) if width < math.inf else TailBand(channels))
        elif width < math.inf:
            bands.append(band := schur.SchurBand(channels, width))
            error = max(error, band.error)
        else:
            given, found = schur.first_return(channels)
            bands.append(TailBand(channels, given))
            error = max(error, found)
    junction = Junction(layout, np.zeros(1), bands)
    profile = junction.solve()
    if junction.closed_classes != 1:
        raise ModelError(
            "the queue has several closed classes of levels and states (or parts that it moves between with a "
            "chance below 1e-300), so its steady state depends on the start: let the level pass between them"
        )
    rounding = profile.rounding_error()
    error = checked_rounding(rounding) if error <= Law.promise and rounding > error else error
    diagnostics = Diagnostics(method, max(band.iterations for band in bands), error)
    return LayoutLaw(profile, np.ones(layout.n_states), diagnostics)
