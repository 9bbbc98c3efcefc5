"""An insurer's surplus, which rises in calm years and falls in a storm. Time is in years."""

import pyfluid as pf

surplus = pf.FluidModel([[0, 0.5], [4, 0]], [10, -50], states=["calm", "storm"])


def ruin(capital, years):
    time = pf.FirstPassage(surplus, start=capital, target=0, initial_state="calm")
    return time.probability if years == "ever" else time.cdf(years)


print(f"with 200 in capital: {ruin(200, 10):.2e} within ten years, {ruin(200, 'ever'):.2e} ever")
ax = pf.plot.sweep(pf.sweep(ruin, {"capital": range(10, 211, 20), "years": [5, 10, 30, "ever"]}), log=True)
ax.set(ylabel="probability of ruin")
ax.figure.savefig("ruin.png")
