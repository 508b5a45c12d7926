# %% [markdown]
# # The paper's simulations
#
# Section 5.1 of the paper draws 100 means from normal priors, adds noise of variance 1, and asks
# each rule to recover the means. The **oracle** knows the prior variances, so no rule can beat it
# on average. **PAV**, for pool-adjacent-violators, is the paper's estimator, which `amreg.shrink`
# applies to a plain sequence.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import amreg

print(amreg.simulate("decaying", seed=1))

# %% [markdown]
# ## Figures 1 to 4
#
# | Scenario | Prior variances |
# |---|---|
# | decaying | 2 χ²₁ draws, largest first |
# | constant | all 2 |
# | sparse | 4 χ²₁ draws for the leading tenth, largest first; then 0 |
# | increasing | 2 χ²₁ draws, smallest first: the worst order |
#
# The paper's text puts the zeros of the sparse scenario first, but its figure puts them last, and
# we follow the figure. Each box holds 400 losses, and its middle line is their mean, the risk.

# %% alt="Box plots of each rule's loss in the four scenarios"
scenarios = ["decaying", "constant", "sparse", "increasing"]
figure, axes = plt.subplots(2, 2, figsize=(11, 8.5), layout="constrained")
for scenario, ax in zip(scenarios, axes.flat, strict=True):
    amreg.simulate(scenario, seed=1).plot(ax)
plt.show()

# %% [markdown]
# As in the paper, one call draws the variances once. These risks are averaged over 100 draws.

# %%
risks = {
    scenario: pd.concat(amreg.simulate(scenario, reps=40, seed=s).losses for s in range(100)).mean()
    for scenario in scenarios
}
print(pd.DataFrame(risks).round(2))

# %% [markdown]
# Where the order is right, PAV comes close to the oracle. Where the variances are equal, it pays
# a little for looking for an order. Where the order is backwards, it does as well as James-Stein,
# though the lasso does a little better, and monotone AIC fails. Cross-validation is undefined for
# a bare sequence, so ridge is tuned by Stein's unbiased risk estimate (SURE).
#
# ## The regret bound
#
# Theorem 3.1 says that, for any decreasing variances, PAV's risk exceeds the oracle's by at most
# 4√(2/p). `simulate` also takes variances of your own.

# %%
for p in (10, 100, 1000, 10_000):
    risk = amreg.simulate(np.linspace(4, 0, p), reps=200, seed=0).table["risk"]
    print(f"p = {p:>6}: regret {risk['PAV'] - risk['oracle']:.4f}, bound {4 * np.sqrt(2 / p):.4f}")
