"""An insurer's surplus: premiums of 12 a year, against five claims a year with a mean of 2."""

import pyfluid as pf

claims = pf.Jumps(rate=5, size=pf.PhaseType.from_moments(mean=2, variance=10))
surplus = pf.FluidModel([[0]], rates=12, down_jumps=claims)


def ruin(capital):
    return pf.FirstPassage(surplus, start=capital, target=0, strict=True)


def chance(capital, years):
    return ruin(capital).probability if years == "ever" else ruin(capital).cdf(years)


print(f"with no capital, ruin comes with probability {chance(0, 'ever'):.4f}")
print(f"with 200: {chance(200, 10):.2e} within ten years, and {chance(200, 'ever'):.2e} ever")
print(f"if it comes, it takes {ruin(200).conditional().mean():.0f} years on average")

ax = pf.plot.sweep(pf.sweep(chance, {"capital": range(0, 201, 20), "years": [1, 10, 30, "ever"]}), log=True)
ax.set(ylabel="probability of ruin")
ax.figure.savefig("ruin.png")
