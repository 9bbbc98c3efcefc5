"""The buffers that a fit must match, found by replay. One interval is the unit of time."""

from typing import NamedTuple

import numpy as np

from pyfluid._arrays import Array, Mask
from pyfluid._traces.runs import least_capacities

# Losses are shares of the mean flow; for a trace that varies little, of `_USUAL_SWING` times its own swing.
_USUAL_SWING = 0.05  # what no buffer loses at the mean rate
_TOP_LOSS = 1e-3  # with no buffer, at the highest service rate of interest
_SERVICES = np.array([0.07, 0.14, 0.24, 0.38, 0.55, 0.78])  # on the way from the mean rate to that one
_LOSSES = np.array([1.2e-2, 8e-4])
_PAIR_LOSSES = np.geomspace(0.1, 2.5e-3, 7)  # a store may fall short far more often than a link may lose
_WORTH_A_BUFFER = 0.55  # of the loss with none: nearer to that, a buffer's size is a matter of rounding
_LEAST_MARGIN = 1e-3  # of the swing: at zero drift two modes merge


class Targets(NamedTuple):
    """By target: at this service rate and capacity, the trace loses at this rate, in so many overflows."""

    services: Array
    losses: Array
    capacities: Array
    overflows: Array

    def chosen(self, kept: Mask) -> "Targets":
        return Targets(*(column[kept] for column in self))


def unbuffered(rates: Array, services: Array, shares: Array | None = None) -> Array:
    """The rate of loss with no buffer."""
    distinct, places = np.unique(services, return_inverse=True)
    return np.array([np.average(np.maximum(rates - service, 0), weights=shares) for service in distinct])[places]


class Series:
    """Rates whose overflow is the rare event. `flow` is the mean flow of which losses are a share."""

    def __init__(self, rates: Array, flow: float) -> None:
        self.rates = rates
        self.mean = float(rates.mean())
        self.swing = float(unbuffered(rates, np.array([self.mean]))[0])
        self.unit = min(flow or np.inf, self.swing / _USUAL_SWING)
        highest = np.sort(rates)[::-1]
        excess = np.cumsum(highest) / len(rates) - highest * np.arange(1, len(rates) + 1) / len(rates)
        self.top = float(np.interp(_TOP_LOSS * self.unit, np.maximum.accumulate(excess), highest))

    def service(self, share: Array) -> Array:
        return self.mean + share * (self.top - self.mean)

    def targets(self, service: float | None) -> Targets:
        """For one service rate, or else for any."""
        if service is None:
            services = np.repeat(self.service(_SERVICES), len(_LOSSES))
            losses = self.unit * np.tile(_LOSSES, len(_SERVICES))
        else:
            services = np.full(len(_PAIR_LOSSES), max(service, self.mean + _LEAST_MARGIN * self.swing))
            most = _WORTH_A_BUFFER * unbuffered(self.rates, services[:1])[0]
            losses = _PAIR_LOSSES * min(self.unit, most / _PAIR_LOSSES[len(_PAIR_LOSSES) // 2])
        kept = losses < _WORTH_A_BUFFER * unbuffered(self.rates, services)
        services, losses = services[kept], losses[kept]
        return Targets(services, losses, *least_capacities(self.rates, services, losses * len(self.rates)))
