"""The steady draft that a reservoir can supply, from a river and its floods. Units are years and million m3."""

from scipy.optimize import brentq

import pyfluid as pf

floods = pf.Jumps(rate={"dry": 1, "wet": 6}, size=pf.PhaseType.from_moments(mean=10, variance=150))
seasons = {"dry": {"wet": 1.5}, "wet": {"dry": 3}}


def reservoir(draft, capacity):
    river = {"dry": 20, "wet": 120}
    return pf.FluidModel(seasons, inflow=river, outflow=draft, up_jumps=floods, capacity=capacity)


def safe_yield(capacity, shortage):
    def excess(draft):
        return pf.StationarySolver(reservoir(draft, capacity)).solve().shortage_fraction - shortage

    return brentq(excess, 20, 200)


print(f"of a mean inflow of {reservoir(1, 200).load:.0f}, a capacity of 200 yields {safe_yield(200, 0.01):.1f} at 99%")
drought = pf.TransientSolver(reservoir(60, 200), "dry", initial_level=50)
print(f"from 50 in a dry spell, a draft of 60 falls short by {drought.mean_shortage(3):.1f} over three years")

ax = pf.plot.sweep(pf.sweep(safe_yield, {"capacity": range(25, 501, 25), "shortage": [0.05, 0.01, 0.001]}))
ax.set(ylabel="yield")
ax.figure.savefig("reservoir.png")
