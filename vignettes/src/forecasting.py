# %% [markdown]
# # Lags
#
# Recent lags tend to matter more than distant ones. So ask for
# more than you need, and let the factors fade.

# %% alt="Effects of 60 lags of sunspot activity before and after shrinkage"
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import amreg

sunspots = amreg.datasets.load("sunspots")
r = amreg.fit("activity ~ lags(activity, 60)", sunspots)
r.plot()
plt.show()

# %% [markdown]
# Each lag is a step of its own. The first nine, nearly a solar cycle, are mostly kept; the next
# twenty count a little; the rest are removed. Lags follow the rows' order, so sort by time first
# and keep a row, with NaN, for any missing period. For a panel write `lags(x, k, by=unit)`.
#
# ## Testing forwards in time
#
# `compare`'s random folds show how well the lags are estimated, but they train on later rows too.
# To mimic forecasting, give it a splitter that does not. Sort a panel by date, not by unit, first.

# %%
from sklearn.model_selection import TimeSeriesSplit

print(amreg.compare("activity ~ lags(activity, 60)", sunspots, cv=TimeSeriesSplit(5, test_size=20)))

# %% [markdown]
# Both methods are well ahead of least squares. Monotone AIC, which cuts off sharply, does a little
# better still on this series, whose signal does stop abruptly.
#
# ## Forecasting
#
# `predict` takes the lags from the rows that you pass. Append a row with a missing response, and
# it gets a forecast one step ahead. To go further, write that forecast in and repeat; the
# interval is valid for one step only.

# %%
ahead = pd.concat([sunspots, pd.DataFrame({"year": [2009], "activity": [np.nan]})])
print(r.predict(ahead.set_index("year"), interval="prediction").tail(2).round(1))

# %% [markdown]
# For smooth curves, see [Curves](curves.md).
#
# ## Seasons, and several bases at once
#
# `fourier(t, k, period)` has a step for each sine and cosine pair. Bases in a tie take their
# steps side by side: below, the first pair with the linear trend, then the second with the
# quadratic, and so on. Without the tie, the trend's least useful degree would come before the
# season's most useful wave.

# %%
rng, t = np.random.default_rng(0), np.arange(240)
season = np.exp(1.5 * np.cos(2 * np.pi * t / 24))
hourly = pd.DataFrame({"t": t, "y": t / 100 + season + rng.normal(0, 0.5, 240)})
both = amreg.fit(
    "y ~ poly(t, 6) + fourier(t, 6, 24)", hourly, [("poly(t, 6)", "fourier(t, 6, 24)")]
)
print(both.components()[["step", "effect", "factor"]].round(2).head(13))
