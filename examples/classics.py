"""The classic cases, each beside its formula; and the picture of a fluid queue that opens the manual."""

import math

import matplotlib.pyplot as plt

import pyfluid as pf


def show(name, found, formula):
    print(f"{name:46}{found:<13.6g}{formula:.6g}")


print(f"{'':46}{'pyfluid':13}formula")
off, on, peak, service = 2, 1, 3, 2
source = pf.FluidModel.on_off(off, on, peak, service)
decay = off / (peak - service) - on / service
show("on/off: P(X > 20)", pf.StationarySolver(source).solve().sf(20), source.load * math.exp(-20 * decay))
show("on/off: mean busy period", pf.BusyPeriod(source).mean(), peak / (off * service - on * (peak - service)))

driven = pf.FluidModel.mm1(arrival=1, service=2, busy_rate=1, idle_rate=-2)
mean = driven.load / (1 - driven.load)  # so many busy periods of the M/M/1 queue, each of mean 1
show("M/M/1-driven: mean, by the Bessel series", pf.StationarySolver(driven, "bessel").solve().mean(), mean)
show("M/M/1-driven: mean at time 2000", pf.TransientSolver(driven).solve(2000).mean(), mean)

dependent = pf.FluidModel([[0, 1], [2, 0]], inflow=[0, 3], outflow=[2, 1])
independent = pf.FluidModel.independent(pf.Flow.on_off(2, 1, 3), pf.Flow([[0, 1], [1, 0]], [1, 3]))
for name, model in ("one chain", dependent), ("independent chains", independent):
    level = pf.StationarySolver(model).solve()
    show(f"mean wait, {name} (Little's law)", pf.SojournTime(model).mean(), level.mean() / level.throughput)

times, levels, states = pf.simulate(source.replace(to_off=1), 12, paths=1, rng=3).paths[0]
figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(7, 3.2), height_ratios=[1, 2], layout="constrained")
top.step(times, source.rates[states], where="post", color="C1")
top.set(ylabel="net rate", yticks=source.rates)
bottom.fill_between(times, levels)
bottom.set(xlabel="time", ylabel="level", xlim=(0, 12), ylim=0)
figure.savefig("classics.png")
