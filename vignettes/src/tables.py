# %% [markdown]
# # Tables
#
# One line fits a whole table. `s(.)` gives each number a curve and each category a shrunk term, and
# `interactions=True` adds what pairs of columns do together. `na_action="impute"` keeps the rows
# that have gaps. This data has the strength of 1,030 samples of concrete.

# %% alt="The fitted curves, and the pairs that matter"
import matplotlib.pyplot as plt

import amreg

concrete = amreg.datasets.load("concrete")
r = amreg.fit("compressive_strength ~ s(.)", concrete, interactions=True, na_action="impute")
print(r.summary())
r.plot("terms")
plt.show()

# %% [markdown]
# ## Reading the result
#
# Read the curves as in [Curves](curves.md). A *pair* holds only what two columns do together,
# beyond what each does alone, so add it to their two curves. A pair of numbers is drawn as a heat
# map with the data's points on it. Trust it only where there are points.
#
# The summary shows the pairs that matter, and `r.terms()` lists them all. They were chosen from the
# data, so they have no p-values.
#
# ## Reading one prediction
#
# `scale="terms"` splits each prediction into the part of each term. The parts add up to the
# prediction exactly. These are the largest parts for the first sample.

# %%
sample = concrete.head(1)
parts = r.predict(sample, scale="terms").iloc[0]
print(parts.sort_values(key=abs, ascending=False).head(6).round(1).to_string())
print(f"Sum of all the parts: {parts.sum():.1f}")
print(r.predict(sample, interval="prediction").round(1))

# %% [markdown]
# ## Gaps and new levels
#
# With `na_action="impute"`, every new row gets a prediction. A missing category is a level of its
# own, as the sex of the first penguin is here. A level that the fit never saw gets the average
# effect of its column, and `predict` warns of it.

# %%
penguins = amreg.datasets.load("penguins")
birds = amreg.fit("body_mass_g ~ s(.)", penguins, interactions=True, na_action="impute")
new = penguins.head(2).copy()
new.loc[0, "sex"] = None
print(birds.predict(new, interval="prediction").round())

# %% [markdown]
# [Formulas and data](formulas.md#missing-values) says how each kind of gap is filled.
#
# ## A surface that you choose
#
# If you know which two numbers belong together, such as a latitude and a longitude, write
# `te(x, z)`. It gives both curves and their pair, and that pair has a p-value.

# %%
formula = "compressive_strength ~ te(cement, water) + s(log(age))"
print(amreg.fit(formula, concrete).terms().round(3))

# %% [markdown]
# ## Beside gradient boosting
#
# This sets the fit beside scikit-learn's boosting with its default settings.
# [Benchmarks](benchmarks.md#tables) has many more tables, with the boosting tuned. On tables of
# tens of thousands of rows, boosting can be the more accurate.

# %%
import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.model_selection import KFold

X, y = concrete.drop(columns="compressive_strength"), concrete["compressive_strength"]
errors = {"amreg": [], "amreg, no pairs": [], "boosting": []}
for train, test in KFold(5, shuffle=True, random_state=0).split(X):
    for tool, pairs in [("amreg", True), ("amreg, no pairs", False)]:
        ours = amreg.fit("compressive_strength ~ s(.)", concrete.loc[train], interactions=pairs)
        errors[tool].extend(ours.predict(X.loc[test]) - y[test])
    theirs = HistGradientBoostingRegressor().fit(X.loc[train], y[train])
    errors["boosting"].extend(theirs.predict(X.loc[test]) - y[test])
for tool, misses in errors.items():
    print(f"{tool}: RMSE {np.sqrt(np.mean(np.square(misses))):.2f}")
