"""Whole tables beside boosting, surfaces beside mgcv, and spectra beside pca alone.

The problems were fixed before any was fitted. Name some of the jobs at the end to run only those.
"""

import sys
import time
import tracemalloc
import warnings
from itertools import product
from unittest.mock import patch

import mgcv
import numpy as np
import pandas as pd
import panels
from common import show
from rivals import binomial_deviance, by_formula, folds, held_out, report, squared_error
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.model_selection import KFold
from threadpoolctl import threadpool_limits

import amreg
from amreg.fitting import interactions

# The data, the response, and the columns to leave out: labels, and any that give it away.
SMALL = [
    ("modeldata/concrete", "compressive_strength", ""),
    ("MASS/Boston", "medv", ""),
    ("ISLR/Auto", "mpg", "name"),
    ("ISLR/Carseats", "Sales", ""),
    ("ISLR/College", "Grad.Rate", ""),
    ("ISLR/Credit", "Balance", "ID"),
    ("ISLR/Hitters", "log Salary", ""),
    ("ISLR/Wage", "logwage", "wage region"),
    ("datasets/airquality", "Ozone", ""),
    ("datasets/quakes", "depth", ""),
    ("modeldata/Sacramento", "log price", ""),
    ("AER/CPS1985", "log wage", ""),
    ("AER/HousePrices", "log price", ""),
    ("AER/TeachingRatings", "eval", "prof"),
    ("modeldata/penguins", "body_mass_g", ""),
    ("openintro/births14", "weight", "lowbirthweight"),
    ("mosaicData/SaratogaHouses", "log price", ""),
    ("modeldata/biomass", "HHV", "sample dataset"),
    ("MASS/Pima.te", "yes type", ""),
    ("ISLR/OJ", "yes Purchase", ""),
    ("carData/TitanicSurvival", "yes survived", ""),
    ("AER/HMDA", "yes deny", ""),
    ("modeldata/attrition", "yes Attrition", ""),
    ("AER/SwissLabor", "yes participation", ""),
]
LARGE = [
    ("ggplot2/diamonds", "log price", ""),
    ("AER/CPS1988", "log wage", ""),
    ("modeldata/deliveries", "time_to_delivery", ""),
    ("modeldata/hotel_rates", "avg_price_per_room", "arrival_date"),
    ("ISLR/Default", "yes default", ""),
]
SIMULATED = ("ISLR/Carseats", "ISLR/Credit", "ISLR/Default", "modeldata/attrition")


def table(name, response, leave):
    """The rows that have a response, with that as y. Also whether it is a yes or no."""
    data = panels.load(name).drop(columns=leave.split())
    how, _, column = response.rpartition(" ")
    data = data.dropna(subset=column).reset_index(drop=True)
    y = data.pop(column)
    y = np.log(y) if how == "log" else 1 * (y == y.max()) if how == "yes" else y
    return data.assign(y=y), how == "yes"


def boosting(data, yes_no, fold):
    """The leaves, their least size and the number of trees are tuned by three-fold validation."""
    x, y = data.drop(columns="y"), data.y.to_numpy()
    x = x.astype(dict.fromkeys(x.select_dtypes(exclude="number"), "category"))
    kind = HistGradientBoostingClassifier if yes_no else HistGradientBoostingRegressor
    loss = binomial_deviance if yes_no else squared_error
    rate = 0.05 if len(y) < 5000 else 0.1

    def fitted(rows, leaves, least, trees=400):
        options = {"max_leaf_nodes": leaves, "min_samples_leaf": least, "max_iter": trees}
        return kind(learning_rate=rate, early_stopping=False, **options).fit(x.iloc[rows], y[rows])

    def stages(model, rows):
        staged = model.staged_predict_proba if yes_no else model.staged_predict
        return [p[:, 1] if yes_no else p for p in staged(x.iloc[rows])]

    def predict(train, test):
        train, errors = np.flatnonzero(train), {}
        for shape in product((4, 12, 31), (5, 20)):
            for a, b in KFold(3, shuffle=True, random_state=0).split(train):
                found = stages(fitted(train[a], *shape), train[b])
                for trees in range(20, 401, 20):
                    error = loss(y[train[b]], found[trees - 1])
                    errors[*shape, trees] = errors.get((*shape, trees), 0) + error
        return stages(fitted(train, *min(errors, key=errors.get)), np.flatnonzero(test))[-1]

    return held_out(predict, fold)


def catboost(data, yes_no, fold):
    """With its defaults."""
    from catboost import CatBoostClassifier, CatBoostRegressor

    x = data.drop(columns="y")
    levels = list(x.select_dtypes(exclude="number"))
    x[levels] = x[levels].astype(object).fillna("missing").astype(str)
    kind = CatBoostClassifier if yes_no else CatBoostRegressor

    def predict(train, test):
        model = kind(cat_features=levels, thread_count=1, verbose=False, allow_writing_files=False)
        model.fit(x[train], data.y[train])
        return model.predict_proba(x[test])[:, 1] if yes_no else model.predict(x[test])

    return held_out(predict, fold)


def ours(data, yes_no, fold, pairs=True):
    family = "binomial" if yes_no else "gaussian"
    options = {"family": family, "interactions": pairs, "na_action": "impute"}
    return by_formula("y ~ s(.)", data, fold, **options)


def with_trees(name, data, yes_no, fold):
    """It also prints in how many folds they were kept, and how the 95% limits did."""
    options = {"interactions": True, "na_action": "impute", "boost": True}
    kept, limits = [], []

    def predict(train, test):
        r = amreg.fit(
            "y ~ s(.)", data[train], family="binomial" if yes_no else "gaussian", **options
        )
        kept.append("trees" in r.terms()["term"].tolist())
        if not yes_no:
            limits.append(r.predict(data[test], interval="prediction"))
        return r.predict(data[test])

    found = held_out(predict, fold)
    if any(kept):
        print(f"{name}: trees in {sum(kept)} of {len(kept)} folds.", end=" ")
    if any(kept) and limits:
        rows = pd.concat(limits).assign(y=data.y)
        fifths = rows.y.between(rows.lower, rows.upper).groupby(pd.qcut(rows.fit, 5)).mean()
        print(
            f"Below {(rows.y < rows.lower).mean():.1%}, above {(rows.y > rows.upper).mean():.1%}.",
            end=" ",
        )
        print(f"Covered by fifth of the fit: {fifths.min():.1%} to {fifths.max():.1%}.", end="")
    print(end="\n" * any(kept))
    return found


def folds_of(data):
    return folds(len(data), 5 if len(data) < 1000 else 3)


def tables(panel):
    for name, *rest in panel:
        data, yes_no = table(name, *rest)
        fold = folds_of(data)
        yield name, data.y, {
            "amreg": ours(data, yes_no, fold),
            "boosting": boosting(data, yes_no, fold),
            "no interactions": ours(data, yes_no, fold, False),
            "with trees": with_trees(name, data, yes_no, fold),
            "CatBoost": catboost(data, yes_no, fold),
        }  # fmt: skip


def either_loss(y, predicted):
    return (binomial_deviance if set(y) == {0, 1} else squared_error)(y, predicted)


SURFACES = [
    ("datasets/quakes", "depth", "lat", "long"),
    ("modeldata/Sacramento", "log price", "latitude", "longitude"),
    ("modeldata/concrete", "compressive_strength", "cement", "water"),
    ("MASS/Boston", "medv", "lstat", "rm"),
    ("lattice/ethanol", "NOx", "C", "E"),
    ("datasets/airquality", "Ozone", "Temp", "Wind"),
    ("modeldata/ames", "log Sale_Price", "Latitude", "Longitude"),
    ("ISLR/Credit", "Balance", "Limit", "Income"),
]


def surfaces():
    for name, response, x, z in SURFACES:
        data = table(name, response, "")[0][["y", x, z]]
        fold, formula = folds(len(data), 10), f"y ~ te({x}, {z})"
        yield name, data.y, {
            "amreg": by_formula(formula, data, fold),
            "mgcv": mgcv.held_out(formula, data, fold),
        }  # fmt: skip


def spectra():
    for name, x, y in panels.spectra():
        data, fold = pd.DataFrame(np.c_[y, x]).add_prefix("x"), folds(len(y), 10)
        yield name, y, {
            "amreg": by_formula("x0 ~ pca(.)", data, fold, interactions=True),
            "pca alone": by_formula("x0 ~ pca(.)", data, fold),
        }  # fmt: skip


def friedman(n, p, rng):
    """Friedman's (1991) first function, with noise of variance 1 and further columns of no use."""
    x = rng.random((n, p))
    mean = 10 * np.sin(np.pi * x[:, 0] * x[:, 1]) + 20 * (x[:, 2] - 0.5) ** 2 + x[:, 3:5] @ [10, 5]
    return pd.DataFrame(x).add_prefix("x").assign(y=mean + rng.normal(size=n))


def coverage():
    rng, rows = np.random.default_rng(0), []
    for n in (100, 300, 1000, 3000):
        hits = []
        for _ in range(20):
            r, new = (
                amreg.fit("y ~ s(.)", friedman(n, 8, rng), interactions=True),
                friedman(500, 8, rng),
            )
            limits = r.predict(new, interval="prediction")
            hits.append(new.y.between(limits.lower, limits.upper).mean())
        rows.append([f"{n:,}", f"{100 * np.mean(hits):.1f}"])
    show(rows, "Rows", "95% prediction intervals cover")


def noise():
    """What the search of the residuals for pairs costs where there is nothing to find."""
    rng, errors = np.random.default_rng(0), np.zeros(2)
    for _ in range(40):
        data = pd.DataFrame(rng.normal(size=(1500, 21))).add_prefix("x")
        for at, chance in enumerate((interactions._CHANCE, 1e-300)):
            with patch.object(interactions, "_CHANCE", chance):
                r = amreg.fit("x0 ~ s(.)", data[:500], interactions=True)
            errors[at] += r.score(data[500:])["rmse"].item() ** 2
    print(f"On pure noise, promoting pairs multiplies the error by {errors[0] / errors[1]:.4f}.")


def size():
    rows = []
    for n, p in ((100_000, 20), (3000, 200)):
        data = friedman(n, p, np.random.default_rng(0))
        start = time.perf_counter()
        amreg.fit("y ~ s(.)", data, interactions=True)
        spent = time.perf_counter() - start
        tracemalloc.start()  # which slows the fit
        amreg.fit("y ~ s(.)", data, interactions=True)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows.append([f"{n:,} × {p}", f"{spent:.1f} s", f"{peak / 1e6:,.0f} MB"])
    show(rows, "Rows × columns", "Time", "Peak beyond the frame")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    jobs = {
        "small": lambda: report(tables(SMALL), either_loss, SIMULATED),
        "large": lambda: report(tables(LARGE), either_loss, SIMULATED),
        "noise": noise,
        "surfaces": lambda: report(surfaces()),
        "spectra": lambda: report(spectra()),
        "coverage": coverage,
        "size": size,
    }
    for job in sys.argv[1:] or jobs:
        with threadpool_limits(None if job == "size" else 1):
            jobs[job]()
