"""How much of the inflow gets into the buffer, wherever the level is."""

import numpy as np

from pyfluid._arrays import Array
from pyfluid._engine.jumps import JumpPhases
from pyfluid._errors import missing_flows
from pyfluid._models.queue import Queue


def check_flows(queue: Queue, quantity: str) -> None:
    """`quantity` names what was asked for, in case the model has only net rates."""
    if not all(regime.has_flows for regime in queue.regimes):
        raise missing_flows(quantity)


def accepted_rates(queue: Queue) -> Array:
    """By zone and state of the queue's layout, hidden states included."""
    phases = JumpPhases(queue)
    regimes = queue.regimes[queue.acting]
    inflows = np.array([phases.inflow(regime) for regime in regimes])
    rates = np.array([phases.rates(regime) for regime in regimes])
    accepted = np.vstack([inflows[0], np.repeat(inflows, 2, axis=0)])
    # Caught between two regimes, the level spends in each the share of time that keeps it in place.
    caught = (rates[:-1] > 0) & (rates[1:] <= 0)
    spread = np.where(caught, rates[:-1] - rates[1:], 1)
    accepted[2:-1:2] = np.where(caught, (inflows[1:] * rates[:-1] - inflows[:-1] * rates[1:]) / spread, inflows[:-1])
    accepted[-1] = phases.vector(regimes[-1].outflow)
    return accepted
