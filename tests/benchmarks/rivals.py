"""Test error and fitting time beside the tool that each job usually gets, on the same folds.

Name some of the jobs at the end of this file to run only those.
"""

import sys
import time
import warnings

import mgcv
import numpy as np
import pandas as pd
import panels
from common import show
from sklearn.cross_decomposition import PLSRegression
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.linear_model import LogisticRegressionCV, RidgeCV
from sklearn.metrics import log_loss, mean_poisson_deviance
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import amreg


def folds(n, k):
    return np.random.default_rng(0).permutation(n) % k


def held_out(predict, fold):
    """Each row's prediction by `predict(train, test)`, and the seconds that it all took."""
    out, start = np.empty(len(fold)), time.perf_counter()
    for at in np.unique(fold):
        out[fold == at] = predict(fold != at, fold == at)
    return out, time.perf_counter() - start


def by_formula(formula, data, fold, **options):
    return held_out(lambda a, b: amreg.fit(formula, data[a], **options).predict(data[b]), fold)


def by_estimator(model, x, y, fold):
    return held_out(lambda a, b: np.ravel(model.fit(x[a], y[a]).predict(x[b])), fold)


class TunedPLS:
    """Up to 30 components, chosen by ten-fold cross-validation with one fit for each fold."""

    def fit(self, x, y):
        errors = np.zeros(30)
        for a, b in KFold(10, shuffle=True, random_state=0).split(x):
            m = PLSRegression(30, scale=False).fit(x[a], y[a])
            nested = np.cumsum(m.transform(x[b]) * m.y_loadings_[0], axis=1) + y[a].mean()
            errors += ((nested - y[b, None]) ** 2).sum(axis=0)
        return PLSRegression(1 + int(errors.argmin()), scale=False).fit(x, y)


def spectra():
    for name, x, y in panels.spectra():
        data, fold = pd.DataFrame(np.c_[y, x]).add_prefix("x"), folds(len(y), 10)
        ridge = RidgeCV(x.var(axis=0).sum() * np.logspace(-10, 3, 53))
        yield name, y, {
            "amreg": by_formula("x0 ~ pca(.)", data, fold),
            "PLS": by_estimator(TunedPLS(), x, y, fold),
            "RidgeCV": by_estimator(ridge, x, y, fold),
            "paper's rule": by_formula("x0 ~ pca(.)", data, fold, method="mmle"),
        }  # fmt: skip


def curves():
    for name, data, ours, theirs in panels.additive(panels.CURVES):
        fold, y = folds(len(data), 10), data.iloc[:, 0]
        yield name, np.log(y) if ours.startswith("log(") else y, {
            "amreg": by_formula(ours, data, fold),
            "mgcv": mgcv.held_out(theirs, data, fold),
        }  # fmt: skip


def series():
    """The folds are ten consecutive stretches of time."""
    for name, data, k in panels.lags():
        formula = f"{data.columns[0]} ~ " + " + ".join(f"lags({x}, {k})" for x in data)
        x = pd.concat([data.shift(lag) for lag in range(1, k + 1)], axis=1).to_numpy()[k:]
        y, fold = data.iloc[k:, 0].to_numpy(), np.arange(len(x)) * 10 // len(x)

        def ours(method, data=data, formula=formula, k=k, fold=fold):
            def predict(train, test):
                weights = np.append(np.zeros(k), train)
                return amreg.fit(formula, data, weights=weights, method=method).fittedvalues[test]

            return held_out(predict, fold)

        ridge = make_pipeline(StandardScaler(), RidgeCV(np.logspace(-4, 6, 41)))
        yield name, y, {
            "amreg": ours("decay"),
            "RidgeCV": by_estimator(ridge, x, y, fold),
            "paper's rule": ours("mmle"),
        }  # fmt: skip


def text():
    for name, data in panels.texts():
        fold, y = folds(len(data), 3), data.y.to_numpy()
        tfidf = TfidfVectorizer(sublinear_tf=True, min_df=2)
        ridge = make_pipeline(tfidf, RidgeCV(np.logspace(-1, 1.5, 11), gcv_mode="eigen"))
        yield name, y, {
            "amreg": by_formula("y ~ words(text)", data, fold),
            "RidgeCV": by_estimator(ridge, data.text.to_numpy(), y, fold),
        }  # fmt: skip


def reweighted(panel, family):
    for name, data, ours, theirs in panels.additive(panel):
        if family == "binomial":
            data.isetitem(0, 1 * (data.iloc[:, 0] == data.iloc[:, 0].max()))
        fold = folds(len(data), 5)
        yield name, data.iloc[:, 0], {
            "amreg": by_formula(ours, data, fold, family=family),
            "mgcv": mgcv.held_out(theirs, data, fold, family),
        }  # fmt: skip


def tuned_logistic(first, x, y, fold):
    tuned = LogisticRegressionCV(Cs=np.logspace(-4, 3, 15), scoring="neg_log_loss", max_iter=1000)
    model = make_pipeline(first, tuned)
    return held_out(lambda a, b: model.fit(x[a], y[a]).predict_proba(x[b])[:, 1], fold)


def logistic():
    for name, x, y in panels.wide():
        fold, data = folds(len(y), 5), x.assign(y=y)
        yield name, y, {
            "amreg": by_formula("y ~ pca(., scale=TRUE)", data, fold, family="binomial"),
            "LogisticRegressionCV": tuned_logistic(StandardScaler(), x.to_numpy(), y, fold),
        }  # fmt: skip


def logistic_text():
    for name, data in panels.texts():
        y, fold = 1.0 * (data.y > data.y.mean()).to_numpy(), folds(len(data), 3)
        tfidf = TfidfVectorizer(sublinear_tf=True, min_df=2)
        yield f"{name.split(',')[0]}, above the mean", y, {
            "amreg": by_formula("y ~ words(text)", data.assign(y=y), fold, family="binomial"),
            "LogisticRegressionCV": tuned_logistic(tfidf, data.text.to_numpy(), y, fold),
        }  # fmt: skip


def binomial_deviance(y, p):
    return 2 * log_loss(y, p)


def squared_error(y, predicted):
    return np.mean((y - predicted) ** 2)


def report(problems, loss=squared_error, simulated=()):
    """Each tool's error over that of the rival, which is the second, and their total times."""
    ratios, times = {}, {}
    for name, y, found in problems:
        errors = pd.Series({tool: loss(y, predicted) for tool, (predicted, _) in found.items()})
        ratios[f"{name} ({len(y):,})"] = errors.drop(errors.index[1]) / errors.iloc[1]
        times[name] = {tool: spent for tool, (_, spent) in found.items()}
    table = pd.DataFrame(ratios).T
    summary = {"Geometric mean": np.exp(np.log(table).mean()), "Worst": table.max()}
    if len(real := table[~table.index.str.startswith(simulated)]) < len(table):
        summary["Geometric mean of the real tables"] = np.exp(np.log(real).mean())
    table = pd.concat([table, pd.DataFrame(summary).T]).map("{:.3f}".format)
    show(table.reset_index().to_numpy(), f"Error ÷ {errors.index[1]}'s (rows)", *table.columns)
    print("Seconds in all:", pd.DataFrame(times).sum(axis=1).round(1).to_dict(), end="\n\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    jobs = {
        "spectra": (spectra(),),
        "curves": (curves(),),
        "series": (series(),),
        "text": (text(),),
        "yes_no": (reweighted(panels.YES_NO, "binomial"), binomial_deviance),
        "counts": (reweighted(panels.COUNTS, "quasipoisson"), mean_poisson_deviance),
        "logistic": (logistic(), binomial_deviance),
        "logistic_text": (logistic_text(), binomial_deviance),
    }
    for job in sys.argv[1:] or jobs:
        report(*jobs[job])
