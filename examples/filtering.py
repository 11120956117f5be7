"""After a run of ones the exact filtering density is skewed. Which filters follow it?

Prints each filter's one-step forecast and saves filtering.png.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from ssprobit import DynamicProbit

res = DynamicProbit([1, 1, 1, 1, 1, 1], prior_cov=9.0).filter([0.05])
exact = res.filtering_distribution(-1)
grid = np.linspace(-3, 11, 141)

fig, (left, right) = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
for ax in (left, right):
    ax.plot(grid, exact.pdf(grid), color="black", label="exact (SUN)")
    ax.set_xlabel("level after six ones")

for lag in (0, 20):
    ep = res.filter("ep", lag=lag)
    normal = stats.norm(ep.filtered_state[0, -1], ep.filtered_state_cov[0, 0, -1] ** 0.5)
    left.plot(grid, normal.pdf(grid), "--", label=f"EP, lag {lag}")
    print(f"{f'ep, lag {lag}':<14} P(next is 1) = {ep.forecast(1)[0]:.4f}")

print(f"{'ep':<14} P(next is 1) = {res.forecast(1)[0]:.4f}")
corrected = res.sample_filtered_state(50_000, rng=1)[:, 0]
left.hist(corrected, grid[::4], density=True, histtype="step", label="EP, corrected (the default)")

for method in ("bootstrap", "optimal", "rao_blackwell", "lookahead"):
    particles = res.filter(method, nparticles=50_000, rng=0)
    draws = particles.sample_filtered_state(50_000, rng=1)[:, 0]
    right.hist(draws, grid[::4], density=True, histtype="step", label=method)
    print(f"{method:<14} P(next is 1) = {particles.forecast(1)[0]:.4f}")
print(f"{'exact':<14} P(next is 1) = {res.filter('exact', nsim=50_000, rng=0).forecast(1)[0]:.4f}")

left.set(title="Expectation propagation", ylabel="density")
right.set(title="Particle filters")
left.legend()
right.legend()
fig.savefig("filtering.png")
print("Saved filtering.png")
