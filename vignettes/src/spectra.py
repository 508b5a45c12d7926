# %% [markdown]
# # Spectra
#
# The Tecator data has near-infrared absorbances at 100 wavelengths for 215 samples of meat,
# recorded on a Tecator Infratec Food and Feed Analyzer. The wavelengths have no order of
# importance, but their principal components do, and that order never looks at the response.

# %%
import matplotlib.pyplot as plt

import amreg

meats = amreg.datasets.load("meats")
formula = "fat ~ . - water - protein"
r = amreg.fit(formula, meats, order="pca")
print(r.summary(max_rows=6))

# %% [markdown]
# The coefficients are those of the wavelengths, so `predict` takes raw spectra. Neighbouring
# wavelengths are almost identical, so no single coefficient means much; the blocks say more.
#
# `order="pca"` keeps at most half as many components as there are rows. `amreg.pca(k)` sets the
# number, and `amreg.pca(scale=True)` is for columns in different units.

# %% alt="Squared effects of the 100 components, with the pooled staircase"
r.plot("variance")
plt.show()

# %% [markdown]
# A component's factor is 1 minus the ratio of the dashed line to the staircase. The signal fades
# slowly here, so no single cut-off would suit it.
#
# ## Leave-one-out
#
# The summary notes that leverage is high. A few unusual spectra dominate the later components,
# and the likelihood cannot see that. `method="loo"` chooses the factors, still decreasing, by
# exact leave-one-out error.

# %% alt="The factors of the two methods"
loo = amreg.fit(formula, meats, order="pca", method="loo")
figure, axes = plt.subplots(1, 2, figsize=(11, 3.8), layout="constrained")
r.plot("factors", axes[0]).set_title(f"Default: {r.edf:.0f} effective parameters")
loo.plot("factors", axes[1]).set_title(f"Leave-one-out: {loo.edf:.0f} effective parameters")
plt.show()

# %% [markdown]
# ## Which predicts best?
#
# `compare` cross-validates both methods and their rivals, and finds the components afresh in each
# fold. Any scikit-learn estimator can join in.

# %% alt="Cross-validated error of each rule"
from sklearn.cross_decomposition import PLSRegression

c = amreg.compare(formula, meats, order="pca", estimators={"PLS, 15 parts": PLSRegression(15)})
print(c)
c.plot()
plt.show()

# %% [markdown]
# All rules are scored on the same folds, so judge a gap by the standard error of the difference
# and not by whether the bars overlap. With so few samples, few gaps are certain.
