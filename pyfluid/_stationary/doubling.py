"""The stationary level of a finite chain by doubling: which of its three forms a queue has."""

import math

from pyfluid._models.queue import Queue
from pyfluid._stationary.banded import BandedLaw, banded_law
from pyfluid._stationary.unbounded import UnboundedLaw, empty_law, never_fills, unbounded_law


def doubling_law(queue: Queue) -> UnboundedLaw | BandedLaw:
    if not queue.is_plain:
        return banded_law(queue)
    if queue.capacity == math.inf:
        return unbounded_law(queue)
    return empty_law(queue) if never_fills(queue) else banded_law(queue)
