"""How fast must a link be for 30 voice sources, if one drop in a million may wait over 0.15 s?"""

import pyfluid as pf

talker = pf.Flow([[0, 0.25], [1, 0]], [0, 64])  # silent, or talking at 64 kbit/s
calls = talker.copies(30)
speed = pf.size_service(calls, probability=1e-6, delay=0.15)
link = pf.FluidModel.independent(calls, speed)
print(f"link: {speed:.0f} kbit/s, against a mean of {calls.mean_rate:.0f} and a peak of {calls.peak_rate:.0f}")
print(f"buffer for a loss of 1e-9: {pf.size_buffer(link, loss=1e-9):.0f} kbit")

ax = None
for rate in 0.8 * speed, speed, 1.2 * speed:
    ax = pf.plot.tail(pf.SojournTime(link.replace(server=rate)), ax=ax, label=f"{rate:.0f} kbit/s")
ax.plot(0.15, 1e-6, "k+", markersize=12, label="target")
ax.legend()
ax.set(xlabel="delay, s", ylabel="P(wait > delay)", xlim=(0, 1), ylim=(1e-12, 2))
ax.figure.savefig("voice_link.png")
