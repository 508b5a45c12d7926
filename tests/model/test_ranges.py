"""Prediction limits and quantiles, without spread=."""

import numpy as np
import pandas as pd
import pytest
from helpers import close

import amreg


def spectra(seed):
    """Two strong components and faint others. The last 200 rows lie off the two."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(400, 2)) @ rng.normal(size=(2, 20)) + rng.normal(0, 0.1, (400, 20))
    x[200:] += rng.normal(size=(200, 20))
    y = 100 + x @ rng.normal(size=20) + rng.normal(0, 0.3, 400)
    return pd.DataFrame(x).add_prefix("x").assign(y=y)


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_both_rules_allow_alike_for_what_the_components_leave_out(seed):
    data = spectra(seed)
    papers = amreg.fit("y ~ .", data[:200], order=amreg.pca(2))
    decay = amreg.fit("y ~ pca(x0:x19, k=2)", data[:200])
    limits = decay.predict(data, interval="prediction")
    close(limits.upper - limits.lower, np.ptp(papers.predict(data, interval="prediction"), 1), 0.02)
    assert data.y.between(limits.lower, limits.upper)[200:].mean() > 0.9


@pytest.mark.parametrize("lag", ["lag(y)", "I(lag(y)^2)"])
def test_a_forecast_allows_for_it_as_a_prediction_does(lag):
    data = spectra(0)[:201]
    r = amreg.fit(f"y ~ {lag} + pca(x0:x19, k=2)", data[:200])
    ahead = r.forecast(1, data[200:].drop(columns="y")).to_numpy()
    plain = r.predict(data, interval="prediction")[200:].to_numpy()
    assert np.ptp(ahead) == pytest.approx(np.ptp(plain), rel=0.05)
