"""compare against fits made fold by fold, and against scikit-learn."""

import numpy as np
import pytest
from helpers import close, correlated, printed, refused, warned
from sklearn.linear_model import LinearRegression, RidgeCV
from sklearn.model_selection import GroupKFold, KFold, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import amreg
from amreg.studies import rivals


@pytest.mark.parametrize("order", [None, amreg.pca(3)])
def test_each_fold_learns_from_its_own_rows(df, order):
    formula, cv = "y ~ ns(x, 3) + scale(z) + g + I(u > median(u)) + offset(k)", KFold(4)
    df.loc[8, "z"] = np.nan
    c = amreg.compare(formula, df, order, cv=cv, weights="w")
    for method in ("mmle", "loo"):
        squares = np.empty(60)
        for train, test in cv.split(df):
            r = amreg.fit(formula, df.iloc[train], order, weights="w", method=method)
            squares[test] = (r.predict(df.iloc[test]) - df.y.iloc[test]) ** 2
        expected = np.average(np.delete(squares, 8), weights=df.w.drop(8))
        close(c.table.loc[f"amreg ({method})", "mse"], expected)


def test_lags_stay_aligned(df):
    decay = "amreg (decay)"  # one chain is not two
    shifted = df.assign(l1=df.y.shift(1), l2=df.y.shift(2))
    for cv in (5, TimeSeriesSplit(3)):
        close(
            amreg.compare("y ~ lags(y, 2)", df, cv=cv).folds.drop(columns=decay),
            amreg.compare("y ~ l1 + l2", shifted, cv=cv).folds.drop(columns=decay),
        )


@pytest.mark.parametrize(("p", "order"), [(10, None), (70, "pca")])
def test_ridge_is_ridgecv_on_standardised_columns(p, order):
    x, y = correlated(48, p)
    data = {"y": y} | {f"x{j}": column * (j + 1) for j, column in enumerate(x.T)}
    ridge = make_pipeline(StandardScaler(), RidgeCV(36 * np.logspace(-12, 4, 129)[50:]))
    c = amreg.compare("y ~ .", data, order, cv=4, estimators={"theirs": ridge})
    close(c.folds["ridge"], c.folds["theirs"], 1e-4)
    close(c.table.loc["ridge", "se"], c.folds["ridge"].sem())


def test_extra_estimators_get_the_design_and_the_weights(df):
    c = amreg.compare("y ~ x * g", df, weights="w", estimators=[LinearRegression()])
    close(c.folds["LinearRegression"], c.folds["least squares"])


def test_groups_stay_together(df):
    by_number = amreg.compare("y ~ x + z", df, cv=4, groups="k").table
    close(by_number, amreg.compare("y ~ x + z", df, cv=GroupKFold(4), groups=df.k).table)


def test_rows_with_a_level_new_to_their_fold_are_not_scored(df):
    tables = []
    for name in ("AAA", "zzz"):
        df.loc[0, "g"] = name
        with warned(r"g \(1 row\)"):
            tables.append(amreg.compare("y ~ g + cut(x, 3)", df).table.drop("ridge")["mse"])
    close(
        tables[0][["amreg (mmle)", "least squares"]], tables[1][["amreg (mmle)", "least squares"]]
    )
    with refused("marks the groups"):
        amreg.compare("y ~ x + g", df, cv=3, groups="g")


def test_rows_that_the_fit_drops_are_not_scored(df):
    with warned("count as missing"):
        c = amreg.compare("y ~ cut(x, c(2, 5, 8))", df, cv=KFold(3))
    inside = df.assign(x=df.x.where(df.x.between(2, 8)))
    close(c.folds, amreg.compare("y ~ cut(x, c(2, 5, 8))", inside, cv=KFold(3)).folds)


def test_an_order_may_be_an_iterator(df):
    a, b = (
        amreg.compare("y ~ u + z + x", df, order).folds for order in (reversed("uzx"), list("xzu"))
    )
    assert a.equals(b)


def test_progress(df, capsys):
    c = amreg.compare("y ~ x", df, cv=3, progress=False)
    assert not capsys.readouterr().err
    assert "Test error over 3 folds" in printed(c)
    amreg.compare("y ~ x", df, cv=3, progress=True)
    assert "fold 3 of 3" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "pattern"),
    [({"cv": 1}, "cv must"), ({"cv": 99}, "60 usable rows"), ({"cv": "ten"}, "splitter"),
     ({"cv": GroupKFold(3)}, "groups"), ({"cv": [([0, 1, 2], [2])]}, "both"),
     ({"cv": [([0, 1], [2])]}, "fold 1.*degrees of freedom"),
     ({"estimators": [RidgeCV]}, "instances"),
     ({"estimators": {"ridge": RidgeCV()}}, "named 'ridge'"), ({"order": ["q"]}, "^order names")],
)  # fmt: skip
def test_refusals(df, options, pattern):
    with refused(pattern):
        amreg.compare("y ~ x", df, **options)


def test_the_rivals_on_worked_values():
    z, ones = np.array([4, -1.2, 2, 0.5]), np.ones(4, int)
    close(rivals.james_stein(z, 1, ones), z * (1 - 2 / 21.69))
    close(rivals.aic(z, 1, ones), [4, 0, 2, 0])
    close(rivals.monotone_aic(z, 1, ones), [4, -1.2, 2, 0])
    close(rivals.monotone_aic(z, 1, np.array([1, 3])), [4, 0, 0, 0])


def test_the_lasso_minimises_sure():
    z = np.random.default_rng(0).normal(size=40) * np.linspace(3, 1, 40)
    sure = {t: np.minimum(z**2, t**2).sum() - 2 * 1.3 * (abs(z) <= t).sum() for t in [0, *abs(z)]}
    close(
        rivals.lasso_sure(z, 1.3, None),
        np.sign(z) * np.maximum(abs(z) - min(sure, key=sure.get), 0),
    )


def test_each_ridge_is_shown_under_its_own_name(df, monkeypatch, close_figures):
    monkeypatch.setattr("amreg.core.chains.large_chains._SMALL_SPARSE", 0)
    for formula, family, name in [
        ("y ~ x + z", "gaussian", "ridge (leave-one-out)"),
        ("y ~ words(g, min_rows=1)", "gaussian", "ridge (GCV)"),
        ("b ~ x + z", "binomial", "ridge (likelihood)"),
    ]:
        found = amreg.compare(formula, df.assign(g=df.g + df.k.astype(str)), cv=2, family=family)
        assert name in str(found) and "ridge" in found.table.index
        assert name in [tick.get_text() for tick in found.plot().get_yticklabels()]
