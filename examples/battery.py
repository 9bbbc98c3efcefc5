"""A home's battery between solar panels and a demand that peaks in the evening. Units are hours, kW and kWh."""

import pyfluid as pf

stages = [pf.PhaseType.from_moments(mean, variance=4) for mean in (10, 5, 9)]  # day, evening, night
sun = pf.Flow.cycle(stages, rates=[2.4, 0, 0])
demand = pf.Flow.cycle(stages, rates=[0.5, 1.2, 0.3])
home = pf.FluidModel(sun.generator, inflow=sun.rates, outflow=demand.rates)

capacity = pf.size_buffer(home, shortage=1e-3)
charge = pf.StationarySolver(home.replace(capacity=capacity)).solve()
print(f"{capacity:.1f} kWh supply 99.9% of the demand")
print(f"it runs flat {charge.downcrossing_rate(0) * 24 * 365:.1f} times a year")
print(f"{charge.loss_fraction:.0%} of the sun is spilled")

ax = pf.plot.tail(charge, lower=True)
ax.set(xlabel="charge x, kWh", ylabel="share of the time with at most x")
ax.figure.savefig("battery.png")
