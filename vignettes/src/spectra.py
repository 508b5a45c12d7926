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
formula = "fat ~ pca(x_001:x_100)"
r = amreg.fit(formula, meats)
print(r.summary(max_rows=6))

# %% [markdown]
# The coefficients are those of the wavelengths, so `predict` takes raw spectra. Neighbouring
# wavelengths are almost identical, so no single coefficient means much; the blocks say more.
#
# `pca` keeps all the components and lets them fade. Other terms can stand beside it, as in
# `pca(x_001:x_100) + batch`.

# %% [markdown]
# ## Which predicts best?
#
# `compare` cross-validates amreg's rules and their rivals, and finds the components afresh in each
# fold. Any scikit-learn estimator can join in.

# %% alt="Cross-validated error of each rule"
from sklearn.cross_decomposition import PLSRegression

c = amreg.compare(formula, meats, estimators={"PLS, 15 parts": PLSRegression(15)})
print(c)
c.plot()
plt.show()

# %% [markdown]
# All rules are scored on the same folds, so judge a gap by the standard error of the difference
# and not by whether the bars overlap. With so few samples, few gaps are certain.
