"""A battery between a wind turbine and a steady load of 1 MW. Time is in hours."""

import numpy as np

import pyfluid as pf

battery = pf.FluidModel(
    [[0, 0.2, 0.02], [0.08, 0, 0.06], [0.01, 0.15, 0]],
    inflow=[0.2, 1.3, 3.0],
    outflow=1,
    capacity=40,
    states=["calm", "breeze", "wind"],
)
charge = pf.StationarySolver(battery).solve()
print(f"flat {charge.p_empty:.2%} of the time; {charge.loss_fraction:.1%} of the wind is spilled")
blackout = pf.FirstPassage(battery, start=10, target=0, initial_state="calm")
print(f"from 10 MWh in a calm, it runs flat within 48 h with probability {blackout.cdf(48):.3f}")

forecast = pf.TransientSolver(battery, "calm", initial_level=10)
ax = pf.plot.heatmap(forecast, np.linspace(0, 48, 97), np.linspace(0, 39.9, 80))
ax.set(xlabel="hours", ylabel="charge x, MWh")
ax.figure.savefig("battery.png")
