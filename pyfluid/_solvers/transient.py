"""The buffer level, and the net input, at given times."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyfluid._arrays import Array, Indices
from pyfluid._distributions.distribution import Distribution
from pyfluid._distributions.inversion import GOAL, octave
from pyfluid._distributions.law import Atom, Diagnostics, Kind, Law, Moment, Values
from pyfluid._errors import ModelError, UnsupportedError, check_choice
from pyfluid._limits import check_count
from pyfluid._models import inputs
from pyfluid._models.layout import Layout
from pyfluid._models.model import FluidModel, check_model
from pyfluid._models.states import indicator, padded
from pyfluid._solvers.inverted import InvertedLevel, InvertedNetInput
from pyfluid._solvers.recurrence import Recurrence, table_operations

# The recurrence is the more accurate method, so it is used whenever it takes under about a second.
_CHEAP_TABLE = 3e9
_LARGEST_TABLE = 10**14


class _Start:
    """The level at time 0."""

    def __init__(self, initial: Array, level: float) -> None:
        self.initial, self.level = initial, level

    def values(self, kind: Kind, t: Array, x: Array, state: int | None) -> Values:
        return self.state_mass(t, state) * ((kind != "pdf") & ((x < self.level) == (kind == "sf"))), None

    def state_mass(self, t: Array, state: int | None) -> Array:
        return np.full(len(t), self.initial @ indicator(state, len(self.initial)))

    def moment(self, t: Array, order: int) -> Moment:
        return np.power(self.level, order), 0.0

    def variance(self, t: Array) -> Moment:
        return 0.0, 0.0

    def atoms(self, t: Array) -> list[Atom]:
        return [Atom(np.full(len(t), self.level), np.ones(len(t)))]

    def diagnostics(self) -> Diagnostics:
        return Diagnostics("initial condition", 0, 0.0)


_Method = _Start | Recurrence | InvertedLevel


class TimedLaw(Law):
    """A law for each of an array of times, each by the method that `owners` assigns to it."""

    relative = False

    def __init__(
        self, times: Array, methods: list[_Method], owners: Indices, support: tuple[Array, Array], tol: float
    ) -> None:
        self.shape, self.times, self.methods, self.owners = times.shape, times.ravel(), methods, owners
        self.low, self.high = support if self.shape else (float(support[0][0]), float(support[1][0]))
        self.promise = max(self.promise, tol)

    def _groups(self, members: Indices) -> Iterator[tuple[_Method, Indices, Array]]:
        for number, method in enumerate(self.methods):
            points = np.flatnonzero(self.owners[members] == number)
            if len(points):
                yield method, points, self.times[members[points]]

    def values(self, kind: Kind, x: Array, members: Indices | None, state: int | None) -> Values:
        values, errors = np.empty(len(x)), np.zeros(len(x))
        for method, points, t in self._groups(np.zeros(len(x), np.intp) if members is None else members):
            values[points], found = method.values(kind, t, x[points], state)
            errors[points] = 0.0 if found is None else found
        return values, errors

    def state_mass(self, state: int, members: Indices | None) -> Array:
        members = np.zeros(1, np.intp) if members is None else members
        masses = np.empty(len(members))
        for method, points, t in self._groups(members):
            masses[points] = method.state_mass(t, state)
        return masses

    def _by_member(self, read: Callable[[_Method, Array], Moment]) -> Moment:
        values, errors = np.zeros(len(self.times)), np.zeros(len(self.times))
        for method, points, t in self._groups(np.arange(len(self.times))):
            values[points], errors[points] = read(method, t)
        return values, errors

    def moment(self, order: int) -> Moment:
        return self._by_member(lambda method, t: method.moment(t, order))

    def variance(self) -> Moment:
        return self._by_member(lambda method, t: method.variance(t))

    def typical(self) -> Any:
        return np.sqrt(np.maximum(self.moment(2)[0], 0))

    def atoms(self) -> list[Atom]:
        """The k-th atom of each time, in rising order; a time with fewer has masses of zero."""
        by_time: list[dict[float, float]] = [{} for _ in self.times]
        for method, points, t in self._groups(np.arange(len(self.times))):
            for locations, masses in method.atoms(t):
                for k in np.flatnonzero(masses > 0):
                    found = by_time[points[k]]
                    found[locations[k]] = found.get(locations[k], 0.0) + masses[k]
        table = np.zeros((max(map(len, by_time), default=0), 2, len(self.times)))
        for member, found in enumerate(by_time):
            table[: len(found), :, member] = np.reshape(sorted(found.items()), (-1, 2))
        return [Atom(*row) for row in table]

    def diagnostics(self) -> Diagnostics:
        parts = [method.diagnostics() for method in self.methods]
        parts = [part for part in parts if part.iterations] or [Diagnostics("initial condition", 0, 0.0)]
        names = " and ".join(dict.fromkeys(part.method for part in parts))
        return Diagnostics(names, max(part.iterations for part in parts), max(part.error for part in parts))


class TransientLevel(Distribution):
    """The buffer level at a time, or at each of an array of times."""

    def __init__(self, model: FluidModel, law: TimedLaw) -> None:
        super().__init__(law, model._state_space)
        self.model = model

    @property
    def p_empty(self) -> Any:
        """The probability that the buffer is empty."""
        return self.cdf(0.0)

    @property
    def p_full(self) -> Any:
        """The probability that the buffer is full."""
        capacity = self.model.capacity
        return self.sf(math.nextafter(capacity, 0) if capacity < math.inf else capacity)


class TransientSolver:
    """Finds the level at any time, from a given start. The queue need not be stable.

    :param initial_state: A state, or a probability for each state.
    :param method: ``"recurrence"``, ``"inversion"``, or ``"auto"`` to choose for each time by cost.
    :param tol: The bound on the absolute error of a probability from the recurrence.
    """

    def __init__(
        self,
        model: FluidModel,
        initial_state: Any = 0,
        initial_level: float = 0.0,
        *,
        method: str = "auto",
        tol: float = 1e-12,
    ) -> None:
        check_choice("method", method, ("auto", "recurrence", "inversion"))
        self.model, self.method, self.tol = check_model(model), method, inputs.number("tol", tol, "positive")
        self._initial = model._state_space.distribution(initial_state)
        self.initial_level = level_within(model, "initial_level", initial_level)
        if not 1e-90 <= self.tol < 1:
            raise ModelError(f"tol is {self.tol:g}: it bounds the error of a probability, from 1e-90 to below 1")

    def solve(self, t: ArrayLike) -> TransientLevel:
        """The level at ``t``. An array of times broadcasts against the arguments of the distribution."""
        return TransientLevel(self.model, self._law(t, free=False))

    def net_input(self, t: ArrayLike) -> Distribution:
        """The inflow minus the outflow over ``(0, t)``, with no floor, capacity or empty-buffer generator."""
        if len(self.model.regimes) > 1:
            raise UnsupportedError("with feedback the net input depends on the level: use solve(t), or simulate")
        return Distribution(self._law(t, free=True), self.model._state_space)

    def _layout(self, horizon: float, risk: float) -> Layout:
        """The model, with an infinite chain cut where it is unlikely to get by the horizon."""
        model = self.model
        if model._infinite:
            model = model._truncated(model._infinite.customers_needed(len(self._initial) - 1, horizon, risk))
        return model._layout

    def _law(self, t: ArrayLike, *, free: bool) -> TimedLaw:
        given = inputs.real_array("t", t)
        times = inputs.sequence("t", given.ravel(), "nonnegative")
        if times.max(initial=0) > 1e300:
            raise ModelError(f"t is {times.max():g}, and the limit is 1e300: StationarySolver gives the long run")
        origin, capacity = (0.0, math.inf) if free else (self.initial_level, self.model.capacity)
        shortest, horizons = self._layout(0.0, 0.5), np.where(times > 0, octave(times), 0.0)
        low, high = _reach(shortest, origin, times)
        # The recurrence knows the floor only from an empty start, and no other edge.
        reflected = not free and origin == 0
        tabled = (times > 0) & (high <= capacity) & (free | reflected | (low >= 0)) & (self.method != "inversion")
        tabled &= len(shortest.regimes) == 1 and not shortest.noisy
        if self.method == "recurrence" and (tabled != (times > 0)).any():
            raise UnsupportedError(
                "the recurrence needs a model with neither feedback nor noise, and a level that meets no "
                "boundary by time t other than the floor from an empty start: use method='auto'"
            )
        methods: list[_Method] = [_Start(self._initial, origin)]
        owners, cache = np.zeros(len(times), np.intp), dict[Any, Any]()
        for horizon in np.unique(horizons[times > 0]):
            layout, group = self._layout(horizon, GOAL), horizons == horizon
            if self.method == "auto":
                tabled[group] &= table_operations(layout, times[group]) <= max(_CHEAP_TABLE, 3e4 * layout.n_states**3)
            if (group & ~tabled).any():
                owners[group & ~tabled], initial = len(methods), padded(self._initial, layout.n_states)
                methods.append(
                    InvertedNetInput(layout.regimes[0], initial, horizon, cache)
                    if free
                    else InvertedLevel(layout, initial, origin, horizon, cache)
                )
        if tabled.any():
            horizon = times[tabled].max()
            layout, owners[tabled] = self._layout(horizon, self.tol / 8), len(methods)
            check_count(int(table_operations(layout, horizon)), _LARGEST_TABLE, "steps of the recurrence")
            initial = padded(self._initial, layout.n_states)
            methods.append(Recurrence(layout, initial, origin, self.tol, horizon, reflected=reflected))
        support = (low, high) if free else (np.clip(low, 0, capacity), np.clip(high, 0, capacity))
        return TimedLaw(given, methods, owners, support, self.tol)


def level_within(model: FluidModel, name: str, level: Any) -> float:
    value = inputs.number(name, level, "nonnegative")
    if value > model.capacity:
        raise ModelError(f"{name} is {value:g}, above the capacity, {model.capacity:g}: give a level in the buffer")
    return value


def _reach(layout: Layout, origin: float, times: Array) -> tuple[Array, Array]:
    """Where the level could be without its boundaries."""
    if layout.noisy:
        return np.where(times > 0, -math.inf, origin), np.where(times > 0, math.inf, origin)
    rates = np.concatenate([regime.rates for regime in layout.regimes] + [[0.0]] * (len(layout.regimes) > 1))
    with np.errstate(over="ignore"):
        return origin + rates.min() * times, origin + rates.max() * times
