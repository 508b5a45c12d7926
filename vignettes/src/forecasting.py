# %% [markdown]
# # Forecasting
#
# Recent lags tend to matter more than distant ones. So ask for more lags than you need, and let
# amreg decide how fast they fade. `time=` names the column of dates. This model of the monthly
# carbon dioxide at Mauna Loa predicts each month's change from the 26 changes before it.

# %% alt="Three years of forecasts of carbon dioxide, with intervals"
import matplotlib.pyplot as plt

import amreg

co2 = amreg.datasets.load("co2")
formula = "diff(co2) ~ lags(diff(co2), 26)"
r = amreg.fit(formula, co2, time="month")
print(r.forecast(3).round(1))
r.plot("forecast", steps=36)
plt.show()

# %% [markdown]
# The forecasts are of `co2` itself, because `forecast` undoes `diff`, `log`, `sqrt` and arithmetic
# on the left side. It feeds each forecast back through the lags. The intervals come from
# simulating both the noise and the uncertainty of the coefficients.
#
# Model the changes, as here, when a series trends or wanders. Use `diff(log(y))` when its swings
# grow with its level. Twenty-six lags suit monthly data, since they reach past two years.
#
# ## Dates
#
# With `time=`, the rows may be in any order, and the dates may be text such as "2024-03". The
# spacing is inferred, and may be months, quarters, any working week, opening hours or whole
# numbers. An absent period counts as a missing value, and a repeated or irregular time is an error.
# Without `time=`, lags follow the order of the rows, and the fit warns if the frame's dates
# contradict that. Whole numbers count periods, so convert dates such as 202312 with
# `pandas.to_datetime`.
#
# To skip trading holidays, put the dates in an index whose frequency is a `CustomBusinessDay` with
# those holidays, or leave out `time=`.
#
# For a panel of several series, give each lag a `by=`, as in `lags(sales, 12, by=shop)`. You then
# get a forecast for each series.
#
# ## Seasons and other predictors
#
# `fourier(month, 4, "year")` adds a smooth yearly cycle, and `"week"` and `"day"` work too.
# Whatever is computed from the time column is extended for you. Pass any other predictor's later
# values as `future=`. With several ordered terms, `method="decay"` usually predicts better.
#
# Check that the residuals are not correlated in time, since the intervals assume that.

# %% alt="The autocorrelation of the residuals"
seasonal = "diff(co2) ~ fourier(month, 4, 'year') + lags(diff(co2), 26)"
amreg.fit(seasonal, co2, time="month", method="decay").plot("autocorrelation")
plt.show()

# %% [markdown]
# ## Which lags were kept
#
# The default plot shows what each lag adds to those before it, and the share of that which was
# kept. Of 60 lags of yearly sunspots, the first nine are mostly kept, and the last 31 are removed.

# %% alt="Effects of 60 lags of sunspot activity before and after shrinkage"
amreg.fit("activity ~ lags(activity, 60)", amreg.datasets.load("sunspots"), time="year").plot()
plt.show()

# %% [markdown]
# ## Back-testing
#
# With `horizon=`, `compare` refits at ten earlier times and scores the forecasts from each. The
# naive forecast repeats the last value, and the seasonal naive one repeats the last year.

# %%
print(amreg.compare(seasonal, co2, time="month", horizon=12, progress=False))

# %% [markdown]
# On this series ridge does clearly better than amreg's rules, and all of them are far ahead of the
# naive forecasts. A back-test is how you find that out for your own series.
#
# ## Beside AutoReg
#
# statsmodels' `AutoReg` keeps some number of lags whole and drops the rest. Here both tools
# forecast two years ahead from each of the last 15 Decembers that allow it.

# %%
import numpy as np
from statsmodels.tsa.ar_model import ar_select_order

errors = {"amreg": [], "AutoReg": []}
for end in range(len(co2) - 24, len(co2) - 204, -12):
    past, actual = co2[:end], co2["co2"][end : end + 24].to_numpy()
    changes = ar_select_order(np.diff(past["co2"]), 26, ic="aic").model.fit().forecast(24)
    errors["AutoReg"].append(past["co2"].iloc[-1] + changes.cumsum() - actual)
    errors["amreg"].append(amreg.fit(formula, past).forecast(24)["fit"] - actual)
for tool, misses in errors.items():
    print(f"{tool}: RMSE {np.sqrt(np.mean(np.square(misses))):.2f}")

# %% [markdown]
# One series proves little. On about a thousand series in the [benchmarks](benchmarks.md#forecasts),
# the two forecast equally well, and amreg's intervals cover as often as they should.
