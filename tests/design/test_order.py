"""The order of the fit is exactly the one asked for."""

import numpy as np
import pandas as pd
import pytest
from helpers import close, correlated, printed, refused, same_fit

import amreg


def steps(r):
    shrunk = r.components().query("step > 0")
    return [" ".join(group.index) for _, group in shrunk.groupby("step")]


@pytest.mark.parametrize(
    ("formula", "order", "expected"),
    [
        ("y ~ x:z + u + g", None, ["x:z", "u", "g[b] g[c]"]),
        ("y ~ x*z + u", None, ["x", "z", "x:z", "u"]),
        ("y ~ x*z*u", None, ["x", "z", "u", "x:z", "x:u", "z:u", "x:z:u"]),
        ("y ~ (x:z + u) + w", None, ["x:z", "u", "w"]),
        ("y ~ w + . - g - b", None, ["w", "x", "z", "u", "k"]),
        ("y ~ x + z + u + w", ["u", ("w", "x")], ["u", "x w", "z"]),
        ("y ~ x + z + u + w", ["w"], ["w", "x z u"]),
        ("y ~ x + z", [], ["x z"]),
        ("y ~ x + z + u", {"x": 1, "z": 5.5, "u": 1}, ["z", "x u"]),
        ("y ~ x + z + u", pd.Series({"x": -1, "u": 3}), ["u", "x", "z"]),
        ("y ~ x + z", np.array(["z", "x"]), ["z", "x"]),
        ("y ~ x * z + I(u+w)", [" z : x", "I( u + w )"], ["x:z", "I(u+w)", "x z"]),
        (
            "y ~ ns(x,2) + poly(z,2)",
            None,
            ["ns(x,2)[1] ns(x,2)[2]", "poly(z,2)[1]", "poly(z,2)[2]"],
        ),
        ("y ~ poly(x,2):z", None, ["poly(x,2)[1]:z poly(x,2)[2]:z"]),
        ("y ~ ordered(g)", None, ["ordered(g)[.L]", "ordered(g)[.Q]"]),
        (
            "y ~ lags(z,2) + u + poly(x,2)",
            [],
            ["lags(z,2)[1] u poly(x,2)[1]", "lags(z,2)[2] poly(x,2)[2]"],
        ),
    ],
)
def test_steps(df, formula, order, expected):
    assert steps(amreg.fit(formula, df, order)) == expected


def test_params_stay_in_the_formulas_order(df):
    r = amreg.fit("y ~ x + z + u", df, ["u", "x"], unshrunk="z")
    assert r.params.index.tolist() == ["Intercept", "x", "z", "u"]
    assert r.components().index.tolist() == ["Intercept", "z", "u", "x"]
    close(np.c_[np.ones(60), df[["x", "z", "u"]]] @ r.params.to_numpy(), r.fittedvalues)


def test_coding_does_not_depend_on_the_written_order(df):
    r = amreg.fit("y ~ x:g + x", df)
    assert r.params.index.tolist() == ["Intercept", "x:g[b]", "x:g[c]", "x"]
    assert "depends on the reference level" in printed(r.summary())


@pytest.mark.parametrize(
    ("options", "pattern"),
    [
        ({"order": ["x", "zz"]}, "'zz'.*Did you mean 'z'.*'x', 'z', 'g'"),
        ({"order": ["x", ("z", "x")]}, "'x' is repeated.*'x', 'z', 'g'"),
        ({"order": ["x"], "unshrunk": ["x"]}, "both unshrunk and order"),
        ({"unshrunk": ["g[b]"]}, "unshrunk names"),
        ({"unshrunk": ["x", "x"]}, "twice in unshrunk"),
        ({"order": "x"}, "list of terms"),
        ({"order": {"x", "z"}}, "cannot be a set"),
        ({"order": ["x", ()]}, "empty tie"),
        ({"order": ["Intercept"]}, "always comes first"),
        ({"order": {"x": np.nan}}, "score of 'x'"),
        ({"order": pd.Series(["x", "z"])}, "plain list"),
        ({"order": [0]}, "not a term"),
    ],
)
def test_bad_orders(df, options, pattern):
    with refused(pattern):
        amreg.fit("y ~ x + z + g", df, **options)


def test_matrix_fit_equals_formula_fit(df):
    x = df[["x", "z", "u"]]
    expected = amreg.fit("y ~ x + z + u", df, ["u", "x"], unshrunk=["z"], weights="w")
    for r in (
        amreg.fit_matrix(x, df.y, ["u", "x"], unshrunk=["z"], weights=df.w),
        amreg.fit_matrix(x.to_numpy(), df.y.tolist(), [2, "x0"], unshrunk=[1], weights=df.w),
    ):
        same_fit(r, expected)
        close(r.params, expected.params)


def test_matrix_prediction_matches_columns_by_name_and_keeps_rows(df):
    r = amreg.fit_matrix(df[["x", "z"]], df.y)
    close(r.predict(df[["z", "u", "x"]]), r.fittedvalues)
    close(r.predict([[np.nan, 1], df.loc[1, ["x", "z"]]]), [np.nan, r.fittedvalues[1]])
    with refused("3 columns"):
        r.predict(np.ones((2, 3)))


def test_matrix_input_is_checked(df):
    x, y = correlated(20, 3)
    for bad, pattern in [(np.nan, "'x1' of X has missing"), (np.inf, "'x1' of X has infinite")]:
        with refused(pattern):
            amreg.fit_matrix(np.where(np.arange(3) == 1, bad, x), y)
    for args, pattern in [
        ((x, y[:5]), "20 rows"),
        ((x, y * np.nan), "y is missing"),
        ((x[:0], y[:0]), "no rows"),
        ((x * 1j, y), "real numbers"),
        ((df[["x", "g"]], df.y), "'g' must hold numbers"),
        ((df[["x"]], df.y[::-1]), "index of y"),
    ]:
        with refused(pattern):
            amreg.fit_matrix(*args)


@pytest.mark.slow
def test_order_test_holds_its_size_under_equal_variances():
    rng = np.random.default_rng(0)
    q = np.linalg.qr(rng.normal(size=(40, 10)))[0]
    ys = (q @ rng.normal(0, 2, 10) + rng.normal(size=40) for _ in range(400))
    p = np.array(
        [amreg.fit_matrix(q, y, intercept=False).order_test(39, i).pvalue for i, y in enumerate(ys)]
    )
    for level in (0.05, 0.25):
        assert abs(np.mean(p <= level) - level) < 3 * np.sqrt(level * (1 - level) / 400)


@pytest.mark.parametrize("sigma2", [None, 1.0])
def test_order_test_tells_a_good_order_from_a_bad_one(sigma2):
    x, y = correlated(200, 30)
    good = amreg.fit_matrix(x, y, sigma2=sigma2).order_test(199)
    bad = amreg.fit_matrix(x[:, ::-1], y, sigma2=sigma2).order_test(199)
    assert good.pvalue <= 0.01 and bad.pvalue > 0.5
    assert amreg.fit_matrix(x, y, []).order_test().pvalue == 1
