"""The infinite M/M/1 background, and the finite chains that stand in for it."""

import math
from typing import NamedTuple

import numpy as np

from pyfluid._arrays import Array
from pyfluid._limits import check_states
from pyfluid._models.chains import birth_death_rates


class MM1(NamedTuple):
    arrival: float
    service: float
    busy_rate: float
    idle_rate: float

    @property
    def utilization(self) -> float:
        return self.arrival / self.service

    @property
    def load(self) -> float:
        return min(self.utilization, 1.0) * (1 - self.busy_rate / self.idle_rate)

    def arrays(self, customers: int, *, lumped: bool = False) -> dict[str, Array]:
        """The chain up to a number of customers. If `lumped`, the last state lasts as long as all above it."""
        check_states(customers + 1, f"an M/M/1 background of {customers} customers")
        deaths = np.full(customers, self.service)
        if lumped and self.arrival < self.service:
            deaths[-1] = self.service - self.arrival
        busy = np.arange(customers + 1) > 0
        return {
            "generator": birth_death_rates(np.full(customers, self.arrival), deaths),
            "rates": np.where(busy, self.busy_rate, self.idle_rate),
            "inflow": busy * (self.busy_rate - self.idle_rate),
            "outflow": np.full(customers + 1, -self.idle_rate),
        }

    def customers_needed(self, start: int, horizon: float, risk: float) -> int:
        """A number of customers that is exceeded within the horizon with probability at most `risk`.

        For z > 1, z^customers grows in the mean at rate at most g = (z - 1)(arrival - service / z)
        while the queue is busy, and at most arrival * horizon busy periods start, from one customer.
        """
        z = 1 + np.geomspace(1e-4, 1e4, 400)
        growth = np.maximum((z - 1) * (self.arrival - self.service / z), 0) * horizon
        log_mean = np.logaddexp(start * np.log(z), np.log1p(self.arrival * horizon * z)) + growth
        return max(math.ceil(float(((log_mean - math.log(risk)) / np.log(z)).min())), start + 1)
