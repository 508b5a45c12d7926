"""Monotone curves beside free ones, and ordered classes beside mgcv's ocat.

The problems were fixed before any was fitted. Name some of the jobs at the end to run only those.
"""

import sys
import warnings

import mgcv
import numpy as np
import pandas as pd
import panels
from common import seconds, show
from rivals import folds
from scipy import special
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.linear_model import LogisticRegressionCV
from sklearn.pipeline import make_pipeline

import amreg

TRUTHS = {
    "A step": lambda x: 2 * special.expit(25 * (x - 0.5)),
    "Levelling off": lambda x: 2 * (1 - np.exp(-6 * x)),
    "A threshold": lambda x: 8 * np.maximum(x - 0.5, 0) ** 2,
    "A straight line": lambda x: 2 * x,
    "Two steps": lambda x: special.expit(40 * (x - 0.25)) + special.expit(40 * (x - 0.75)),
}
FORMULAS = "y ~ s(x)", "y ~ s(x, monotone='increasing')"


def monotone():
    """150 rows with noise of SD 0.5, 200 times each."""
    rng, rows = np.random.default_rng(0), []
    grid = pd.DataFrame({"x": np.linspace(0.01, 0.99, 99)})
    for name, truth in TRUTHS.items():
        errors, sides, true = np.zeros(2), [], truth(grid.x)
        for _ in range(200):
            x = rng.random(150)
            data = {"x": x, "y": truth(x) + rng.normal(size=150) / 2}
            for at, formula in enumerate(FORMULAS):
                band = amreg.fit(formula, data).predict(grid, interval="confidence")
                errors[at] += ((band.fit - true) ** 2).mean()
            sides.append([true < band.lower, true > band.upper])
        missed = 100 * np.mean(sides, axis=0)
        worst = 100 - missed.sum(axis=0).reshape(3, -1).mean(axis=1).max()
        shares = (f"{share:.1f}" for share in (*missed.mean(axis=1), worst))
        rows.append([name, f"{errors[1] / errors[0]:.2f}", *shares])
    show(rows, "Truth", "Error ÷ free", "Below", "Above", "Covered in the worst third")


def times():
    rng, rows = np.random.default_rng(0), []
    for n, family in [
        (150, "gaussian"),
        (150, "binomial"),
        (100_000, "gaussian"),
        (100_000, "binomial"),
    ]:
        x, z = rng.random((2, n))
        y = TRUTHS["A step"](x) + z + rng.normal(size=n)
        data = {"x": x, "z": z, "y": y if family == "gaussian" else y > 1.5}
        free, held = (
            min(seconds(lambda: amreg.fit(f"{f} + s(z)", data, family=family)) for _ in range(5))
            for f in FORMULAS
        )
        rows.append([f"{n:,}", family, f"{held / free:.2f}"])
    show(rows, "Rows", "Family", "Time ÷ free")


SURVEYS = [
    ("carData/WVS", "poverty", "s(age) + religion + degree + country + gender"),
    ("carData/BEPS", "economic.cond.national",
     "s(age) + s(Europe) + Blair + Hague + vote + gender"),
    ("AER/Affairs", "rating",
     "s(age, k=5) + s(yearsmarried, k=5) + education + religiousness + children + gender"),
]  # fmt: skip
OCAT = """
suppressMessages(library(mgcv))
d <- read.csv("data.csv", stringsAsFactors = TRUE)
out <- numeric(nrow(d))
for (f in unique(d$fold)) {{
  m <- gam(y ~ {right}, data = d[d$fold != f, ], family = ocat(R = max(d$y)), method = "REML")
  test <- d[d$fold == f, ]
  out[d$fold == f] <- predict(m, test, type = "response")[cbind(seq_len(nrow(test)), test$y)]
}}
writeLines(format(out, digits = 15))
"""


def log_loss(predict, data, fold):
    """The classes are 1, 2, ..., and `predict(train, test)` has a column for each."""
    out = np.empty(len(data))
    for at in np.unique(fold):
        test = data[fold == at]
        out[fold == at] = np.asarray(predict(data[fold != at], test))[range(len(test)), test.y - 1]
    return -np.log(out).mean()


def ordinal(right):
    return lambda train, test: amreg.fit(f"y ~ {right}", train, family="ordinal").predict(test)


def surveys():
    rows = []
    for name, response, right in SURVEYS:
        data = panels.load(name)
        ranks = {"Too Little": 1, "About Right": 2, "Too Much": 3}
        data["y"] = data[response].replace(ranks).astype(int)
        fold = folds(len(data), 5)
        ours = log_loss(ordinal(right), data, fold)
        theirs = -np.log(mgcv.run(OCAT.format(right=right), data.assign(fold=fold))).mean()
        rows.append([f"{name} ({len(data):,})", f"{ours:.4f}", f"{ours / theirs:.3f}"])
    show(rows, "Survey (rows)", "Log loss", "÷ ocat's")


def reviews():
    name, data = next(iter(panels.texts()))
    data = data.assign(y=data.y.astype(int))
    fold = folds(len(data), 3)
    logistic = LogisticRegressionCV(
        Cs=np.logspace(-0.5, 1.5, 7), scoring="neg_log_loss", max_iter=500
    )
    rival = make_pipeline(TfidfVectorizer(sublinear_tf=True, min_df=2), logistic)
    tools = {
        "amreg": ordinal("words(text)"),
        "Multinomial": lambda train, test: rival.fit(train.text, train.y).predict_proba(test.text),
    }
    rows = []
    for tool, predict in tools.items():
        spent = seconds(lambda: rows.append([tool, f"{log_loss(predict, data, fold):.4f}"]))
        rows[-1].append(f"{spent:.0f} s")
    show(rows, name, "Log loss", "Time")


def coverage():
    """The 95% limits of the average probability of each class, at each level of a column."""
    rng, cuts, sides = np.random.default_rng(0), np.array([-1, 0.5, 2]), []
    for _ in range(300):
        x, g = rng.normal(size=400), rng.integers(2, size=400)
        y = np.digitize(np.sin(2 * x) + g + rng.logistic(size=400), cuts)
        table = amreg.fit("y ~ g + s(x)", {"x": x, "g": g, "y": y}, family="ordinal").means("g")
        below = [special.expit(cuts - np.sin(2 * x)[:, None] - at).mean(axis=0) for at in (0, 1)]
        true = np.diff(below, prepend=0, append=1).ravel()
        sides.append([true < table["conf.low"], true > table["conf.high"]])
    missed = 100 * np.mean(sides, axis=0)
    figures = *missed.mean(axis=1), 100 - missed.sum(axis=0).max()
    show([[f"{share:.1f}" for share in figures]], "Below", "Above", "Covered in the worst cell")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    jobs = {job.__name__: job for job in (monotone, times, surveys, reviews, coverage)}
    for job in sys.argv[1:] or jobs:
        jobs[job]()
