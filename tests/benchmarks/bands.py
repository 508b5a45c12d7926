"""How often the decay rule's 95% intervals cover, at new rows, over 200 simulated data sets."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from common import show
from scipy.signal import lfilter
from scipy.special import expit

import amreg


def curves(n, strength, rng):
    """Four curves: a wave, a growth, a bump and none."""
    d = pd.DataFrame(rng.random((2 * n, 4)), columns=list("abcd"))
    mean = 2 * np.sin(np.pi * d.a) + np.exp(2 * d.b) + 4 * np.exp(-(((d.c - 0.3) / 0.12) ** 2))
    return "y ~ s(a) + s(b) + s(c) + s(d)", d, strength * mean


def series(n, rng):
    """Twelve lags of three persistent series, of which the last has no effect."""
    d = pd.DataFrame(lfilter([1], [1, -0.6], rng.normal(size=(2 * n, 3)), axis=0), columns=[*"abc"])
    mean = lfilter(np.r_[0, 0.7 ** np.arange(12)], 1, d.a) - 0.3 * d.b.shift(2, fill_value=0)
    return "y ~ lags(a, 12) + lags(b, 12) + lags(c, 12)", d, mean


def components(n, p, rng):
    """Random walks across the columns, as spectra roughly are, and two bumps of coefficients."""
    x, at = rng.normal(size=(2 * n, p)).cumsum(axis=1) / p**0.5, np.linspace(0, 1, p)
    beta = np.exp(-(((at - 0.3) / 0.05) ** 2)) - np.exp(-(((at - 0.6) / 0.1) ** 2))
    return "y ~ pca(.)", pd.DataFrame(x), x @ beta * 60 / p


CASES = {
    "Four curves, 400 rows": partial(curves, 400, 0.5),
    "Four curves, 100 rows": partial(curves, 100, 0.5),
    "Four faint curves, 200 rows": partial(curves, 200, 0.1),
    "Three series' lags, 100 rows": partial(series, 100),
    "Three series' lags, 400 rows": partial(series, 400),
    "Components of 50 columns, 200 rows": partial(components, 200, 50),
    "Components of 300 columns, 60 rows": partial(components, 60, 300),
}


def covered(make, rng):
    formula, data, mean = make(rng)
    data["y"], n = mean + rng.normal(size=len(data)), len(data) // 2
    r = amreg.fit(formula, data[:n], method="decay")
    for interval, target in (("confidence", mean), ("prediction", data.y)):
        limits = r.predict(data, interval=interval)
        yield 100 * ((limits.lower <= target) & (target <= limits.upper))[n:].mean()


def covered_in(family, n, rng):
    """The band for the mean and, for counts, the interval for a new one."""
    formula, data, eta = curves(n, 0.5, rng)
    mean = expit(eta - 2.6) if family == "binomial" else np.exp(eta - 2)
    data["y"] = rng.binomial(1, mean) if family == "binomial" else rng.poisson(mean)
    r = amreg.fit(formula, data[:n], family=family)
    limits = r.predict(data, interval="confidence")
    yield 100 * ((limits.lower <= mean) & (mean <= limits.upper))[n:].mean()
    if family == "poisson":
        limits = r.predict(data, interval="prediction")
        yield 100 * ((limits.lower <= data.y) & (data.y <= limits.upper))[n:].mean()


if __name__ == "__main__":
    warnings.simplefilter("error", amreg.AmregWarning)
    rng = np.random.default_rng(0)
    found = {k: np.mean([[*covered(f, rng)] for _ in range(200)], axis=0) for k, f in CASES.items()}
    for family, n in [("binomial", 400), ("binomial", 2000), ("poisson", 400)]:
        runs = [[*covered_in(family, n, rng)] for _ in range(200)]
        found[f"Four curves, {family}, {n:,} rows"] = np.mean(runs, axis=0)
    show(
        [[name, *map("{:.1f}".format, row)] for name, row in found.items()], "", "Mean", "New rows"
    )
