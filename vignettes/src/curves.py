# %% [markdown]
# # Curves
#
# Write `s(x)` for each predictor whose influence may not be a straight line. How smooth each curve
# should be is learnt from the data, so there is nothing to tune. This data has the strength of
# 1,030 samples of concrete, with their age in days and their ingredients.

# %%
import matplotlib.pyplot as plt

import amreg

concrete = amreg.datasets.load("concrete")
formula = "compressive_strength ~ s(age) + s(cement) + s(water) + fly_ash"
r = amreg.fit(formula, concrete)
print(r.terms().round(2))

# %% alt="The fitted curves"
r.plot("terms")
plt.show()

# %% [markdown]
# [Benchmarks](benchmarks.md) sets these curves beside those of mgcv.
