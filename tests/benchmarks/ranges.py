"""Quantiles on held-out rows: with and without spread="auto", and beside boosted quantiles.

Name some of the jobs at the end to run only those.
"""

import sys
import time
import warnings

import mgcv
import numpy as np
import pandas as pd
import panels
from common import show
from rivals import folds
from scipy.stats import gmean
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.metrics import mean_tweedie_deviance
from tables import LARGE, SMALL, folds_of, table
from threadpoolctl import threadpool_limits

import amreg

AT = np.array([0.025, 0.1, 0.2, 0.25, 0.5, 0.75, 0.8, 0.9, 0.975])
SCORED = ~np.isin(AT, [0.2, 0.8])  # those two are there for the 60% limits


def ours(train, test, spread):
    r = amreg.fit("y ~ s(.)", train, interactions=True, na_action="impute", spread=spread)
    return lambda: r.predict(test, quantiles=AT).to_numpy()[:, 1:]


def boosted(train, test, conformal):
    """A model for each quantile. Split conformal shifts it by its errors on a quarter of rows."""
    x = pd.concat([train, test]).drop(columns="y")
    x = x.astype(dict.fromkeys(x.select_dtypes(exclude="number"), "category"))
    y = train.y.to_numpy()
    aside = (folds(len(y), 4) == 0) & conformal
    known, new = x[: len(y)], x[len(y) :]
    out = []
    for at in AT:
        size = {"max_leaf_nodes": 8, "learning_rate": 0.05} if len(y) < 5000 else {}
        options = {"quantile": at, "max_iter": 400, "early_stopping": True, "random_state": 0}
        model = HistGradientBoostingRegressor("quantile", n_iter_no_change=30, **options, **size)
        model.fit(known[~aside], y[~aside])
        shift = 0
        if conformal:
            shift = np.quantile(y[aside] - model.predict(known[aside]), at, method="weibull")
        out.append(model.predict(new) + shift)
    return lambda: np.sort(out, axis=0).T


RULES = {
    "amreg": lambda a, b: ours(a, b, None),
    'amreg, spread="auto"': lambda a, b: ours(a, b, "auto"),
    "Boosted quantiles": lambda a, b: boosted(a, b, False),
    "The same, split conformal": lambda a, b: boosted(a, b, True),
}


def fifths(values):
    return pd.qcut(pd.Series(values).rank(method="first"), 5, labels=False).to_numpy()


def gaussian(panel, rules):
    """The fifths are those of the width of the 95% limits with spread="auto"."""
    rows = []
    for name, *rest in panel:
        data, yes_no = table(name, *rest)
        if yes_no:
            continue
        fold, y = folds_of(data), data.y.to_numpy()[:, None]
        quantiles = {rule: np.empty((len(y), len(AT))) for rule in rules}
        spent = dict.fromkeys(rules, 0)
        for at in np.unique(fold):
            for rule in rules:
                start = time.perf_counter()
                predict = RULES[rule](data[fold != at], data[fold == at])
                spent[rule] += time.perf_counter() - start
                quantiles[rule][fold == at] = predict()
        fifth = fifths(np.ptp(quantiles[rules[1]], axis=1))
        for rule, q in quantiles.items():
            below = y < q
            within = ~below[:, 0] & below[:, -1]
            rows.append({
                "table": name, "rule": rule, "time": spent[rule],
                "loss": ((y - q) * (AT - below))[:, SCORED].mean(),
                "quiet": within[fifth == 0].mean(), "noisy": within[fifth == 4].mean(),
                "below": below[:, 0].mean(), "above": 1 - below[:, -1].mean(),
                "middle": (~below[:, 2] & below[:, -3]).mean(),
            })  # fmt: skip
    scores = pd.DataFrame(rows)
    for column in ("loss", "time"):
        scores[column] /= scores.groupby("table")[column].transform("first")
    print(scores[scores.rule == rules[1]].drop(columns="rule").round(3).to_string(index=False))
    cells = []
    for rule, s in scores.groupby("rule", sort=False):
        shares = [
            f"{100 * s[at].mean():.1f}" for at in ("quiet", "noisy", "below", "above", "middle")
        ]
        ratios = [f"{gmean(s[at]):.3f} ({s[at].max():.2f})" for at in ("loss", "time")]
        cells.append([rule, *shares, *ratios])
    headers = ["95%, quietest fifth", "95%, noisiest fifth", "Below", "Above", "60%"]
    show(cells, f"{scores.table.nunique()} tables", *headers, "Pinball loss", "Time")


def costs():
    """Medical costs with their zeros, in five folds."""
    data = panels.load("Ecdat/MedExp").rename(columns={"med": "y"})
    formula = "y ~ s(age) + s(ndisease) + s(linc) + s(educdec) + lc + idp + lpi + fmde + physlim"
    formula += " + health + lfam + sex + child + black"
    fold, y = folds(len(data), 5), data.y.to_numpy()
    quantiles = {spread: np.empty((len(y), 5)) for spread in (None, "auto")}
    for at in range(5):
        for spread, out in quantiles.items():
            r = amreg.fit(formula, data[fold != at], family="tweedie", spread=spread)
            out[fold == at] = r.predict(data[fold == at], quantiles=[0.025, 0.5, 0.9, 0.975])
    theirs = mgcv.held_out(formula, data, fold, "tw")[0]
    fit = quantiles[None][:, 0]
    power = r.glance().power[0]
    ratio = mean_tweedie_deviance(y, fit, power=power) / mean_tweedie_deviance(
        y, theirs, power=power
    )
    print(f"Test deviance over mgcv's, at a power of {power:.2f}: {ratio:.3f}\n")
    rows = []
    for spread, out in quantiles.items():
        for name, column in (("50%", 2), ("90%", 3), ("97.5%", 4)):
            above = pd.Series(y > out[:, column]).groupby(fifths(fit)).mean()
            rows.append([f"spread={spread!r}", name, *(f"{100 * share:.1f}" for share in above)])
    show(rows, "Percentage above the quantile", "", "Cheapest fifth", "2", "3", "4", "Dearest")


DRAWS = {
    "gaussian": lambda rng, eta: eta + rng.normal(0, 0.5, len(eta)),
    "gamma": lambda rng, eta: rng.gamma(3, np.exp(eta) / 3),
    "quasipoisson": lambda rng, eta: rng.negative_binomial(np.exp(eta) / 2, 1 / 3),
    "negbinomial": lambda rng, eta: rng.negative_binomial(3, 3 / (3 + np.exp(eta))),
    "tweedie": lambda rng, eta: rng.gamma(rng.poisson(np.exp(eta / 2)), np.exp(eta / 2)),
}


def drawn(family, n, seed, levels=0, first=0, gaps=0.0):
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=(2, n))
    level = first + rng.integers(max(levels, 1), size=n)
    effects = np.random.default_rng(seed // 2).normal(0, 0.7 * bool(levels), 2 * levels + 1)
    y = DRAWS[family](rng, 2.5 + 0.6 * x + 0.3 * z + effects[level])
    return pd.DataFrame(
        {"x": np.where(rng.random(n) < gaps, np.nan, x), "z": z, "g": level, "y": y}
    )


def kinds():
    """Percentages below and above the 95% limits, for kinds of row, over 10 fits of 1,500 rows."""
    rows = []
    for family, spread in [
        *((name, None) for name in DRAWS),
        ("gaussian", "auto"),
        ("gamma", "auto"),
    ]:
        misses = []
        for seed in range(0, 20, 2):
            options = {"family": family, "spread": spread, "na_action": "impute"}
            grouped = amreg.fit("y ~ x + z + (1 | g)", drawn(family, 1500, seed, 150), **options)
            gappy = amreg.fit("y ~ x + z", drawn(family, 1500, seed, gaps=0.2), **options)
            cases = [
                (grouped, 150, 0, 0),
                (grouped, 150, 150, 0),
                (gappy, 0, 0, 0),
                (gappy, 0, 0, 1),
            ]
            for r, *how in cases:
                new = drawn(family, 1000, seed + 1, *how)
                limits = r.predict(new, interval="prediction")
                misses.append([(new.y < limits.lower).mean(), (new.y > limits.upper).mean()])
        shares = 100 * np.reshape(misses, (-1, 4, 2)).mean(axis=0)
        name = family + ", with spread" * bool(spread)
        rows.append([name, *(f"{low:.1f}, {high:.1f}" for low, high in shares)])
    show(rows, "Below, above", "Known level", "New level", "Complete row", "Imputed row")


def alarms():
    """How often the summary doubts a noise that is as the family says, over 200 fits."""
    rows = []
    for family in ("gaussian", "gamma", "quasipoisson", "tweedie"):
        cells = []
        for n in (60, 300, 3000):
            fits = (amreg.fit("y ~ x + z", drawn(family, n, s), family=family) for s in range(200))
            texts = [" ".join(str(r.summary()).split()) for r in fits]
            alarmed = ["noise is uneven" in text or "plainly do not" in text for text in texts]
            cells.append(f"{100 * np.mean(alarmed):.1f}")
        rows.append([family, *cells])
    show(rows, "Percentage of false alarms", "60 rows", "300 rows", "3,000 rows")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    jobs = {
        "small": lambda: gaussian(SMALL, [*RULES]),
        "large": lambda: gaussian(LARGE, [*RULES]),
        "costs": costs,
        "kinds": kinds,
        "alarms": alarms,
    }
    for job in sys.argv[1:] or jobs:
        with threadpool_limits(1):
            jobs[job]()
