"""A player that stalls when its buffer is empty, and resumes at a threshold. The level is in seconds of video."""

import pyfluid as pf

playing = pf.FluidModel({"good": {"poor": 1 / 60}, "poor": {"good": 1 / 10}}, inflow=[1.5, 0.3], outflow=1)


def stalls_an_hour(resume_at, capacity):
    player = pf.FluidModel.hysteresis(playing.replace(outflow=0), playing, low=0, high=resume_at, capacity=capacity)
    return 3600 * pf.StationarySolver(player).solve().downcrossing_rate(0)


for resume_at in 1, 5, 10:
    print(f"resuming at {resume_at} s of a 30 s buffer: {stalls_an_hour(resume_at, 30):.2f} stalls an hour")

ax = pf.plot.sweep(pf.sweep(stalls_an_hour, {"resume_at": range(1, 16), "capacity": [15, 30, 60]}), log=True)
ax.set(xlabel="seconds buffered before resuming", ylabel="stalls an hour")
ax.figure.savefig("video_stalls.png")
