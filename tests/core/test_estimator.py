"""The estimator against closed forms and a general optimiser, and what must not change it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import close, correlated, printed, refused, same_fit, warned
from scipy.optimize import minimize

import amreg


def test_factors_are_clipped_after_pooling():
    s = amreg.shrink([3, 0.1, 0.1, 0.1, 1.6], 1)
    close(s.factor, [8 / 9, 0, 0, 0, 0])
    close(s.prior_variance, [8, 0, 0, 0, 0])
    close(s.estimate, [8 / 3, 0, 0, 0, 0])


def test_rising_values_give_james_stein():
    z = np.array([1.0, 2, 3, 4])
    close(amreg.shrink(z, 2).estimate, (1 - 4 * 2 / 30) * z)


def minimum_over_decreasing(objective, size, floor):
    """Minimise over decreasing sequences, written as sums of non-negative drops."""
    bounds = [(0, None)] * (size - 1) + [(floor, None)]
    options = {"ftol": 1e-15, "gtol": 1e-10}
    runs = [
        minimize(
            lambda d: objective(np.cumsum(d[::-1])[::-1]),
            np.full(size, start),
            bounds=bounds,
            options=options,
        )
        for start in (0.3, 2.0)
    ]
    return min(run.fun for run in runs)


@pytest.mark.parametrize("seed", range(5))
def test_attains_the_minimum_of_sure(seed):
    z = np.random.default_rng(seed).normal(size=8) * np.linspace(3, 1, 8)

    def sure(prior):
        return np.sum((z / (1 + prior)) ** 2 + (prior - 1) / (1 + prior))

    ours, general = sure(amreg.shrink(z, 1).prior_variance), minimum_over_decreasing(sure, 8, 0)
    assert general - 1e-4 < ours <= general + 1e-10


@pytest.mark.parametrize("seed", range(5))
def test_attains_the_maximum_of_the_marginal_likelihood(seed):
    x, y = correlated(25, 6, seed, noise=3)
    r = amreg.fit_matrix(x, y, [0, (1, 2), 3, 4, 5], intercept=False)
    q, step = np.linalg.qr(x)[0], [0, 1, 1, 2, 3, 4]

    def deviance(prior, sigma2):
        cov = (q * prior) @ q.T + sigma2 * np.eye(25)
        return np.linalg.slogdet(cov)[1] + y @ np.linalg.solve(cov, y)

    general = minimum_over_decreasing(lambda tau: deviance(tau[step] - tau[-1], tau[-1]), 6, 1e-3)
    ours = deviance(r.components()["prior_variance"].to_numpy(), r.sigma2)
    assert general - 1e-4 < ours <= general + 1e-9


def test_risk_uses_the_true_divergence():
    z = np.random.default_rng(1).normal(size=30) * np.linspace(4, 0.7, 30)
    s = amreg.shrink(z, 1.5)
    slopes = [
        (amreg.shrink(z + 1e-7 * e, 1.5).estimate - s.estimate) @ e / 1e-7 for e in np.eye(30)
    ]
    close(s.risk, np.mean((s.estimate - z) ** 2) + 1.5 * (2 * np.mean(slopes) - 1), 1e-5)


def test_risk_is_unbiased():
    rng = np.random.default_rng(2)
    beta = 4 / np.arange(1, 31)
    fits = [amreg.shrink(beta + rng.normal(size=30), 1) for _ in range(3000)]
    gaps = [s.risk - np.mean((s.estimate - beta) ** 2) for s in fits]
    assert abs(np.mean(gaps)) < 3 * np.std(gaps) / np.sqrt(3000)


@pytest.mark.parametrize(
    ("z", "sigma2", "pattern"),
    [([], 1, "non-empty"), ([[1, 2]], 1, "shape"), ([1, np.nan], 1, r"z\[1\]"), (["a"], 1, "real"),
     ([1], 0, "sigma2"), ([1], None, "sigma2"), ([1j], 1, "real"), ([1e200], 1, "overflow")],
)  # fmt: skip
def test_shrink_refuses(z, sigma2, pattern):
    with refused(pattern):
        amreg.shrink(z, sigma2)


@pytest.mark.parametrize("method", ["mmle", "loo"])
class TestInvariance:
    def fit(self, data, method, formula="y ~ x + g + z + u", order=None):
        return amreg.fit(formula, data, order, weights="w", method=method)

    @pytest.mark.parametrize("scale", [1e-150, 1e-8, -3, 1e150])
    def test_rescaling_columns(self, df, method, scale):
        base, scaled = (
            self.fit(df, method),
            self.fit(df.assign(x=df.x * scale, z=df.z / scale), method),
        )
        same_fit(scaled, base)
        close(scaled.params["x"] * scale, base.params["x"])
        close(scaled.bse["z"] / abs(scale), base.bse["z"])

    @pytest.mark.parametrize("scale", [1e-150, 1e150])
    def test_rescaling_the_response(self, df, method, scale):
        base, scaled = self.fit(df, method), self.fit(df.assign(y=df.y * scale), method)
        close(scaled.conf_int() / scale, base.conf_int())
        assert scaled.order_test(99).pvalue == base.order_test(99).pvalue

    def test_shuffling_rows(self, df, method):
        shuffled = self.fit(df.sample(frac=1, random_state=1), method)
        close(shuffled.fittedvalues.sort_index(), self.fit(df, method).fittedvalues)

    def test_reference_level(self, df, method):
        same_fit(self.fit(df, method, "y ~ x + relevel(g, 'c') + z + u"), self.fit(df, method))

    def test_order_within_a_tie(self, df, method):
        a = self.fit(df, method, order=["x", ("g", "z", "u")])
        same_fit(self.fit(df, method, "y ~ u + z + g + x", ["x", ["u", "z", "g"]]), a)


def test_unshrinking_everything_is_least_squares(df):
    r = amreg.fit("y ~ x + z", df, unshrunk=["x", "z"])
    close(r.params, np.linalg.lstsq(np.c_[np.ones(60), df.x, df.z], df.y, rcond=None)[0])
    close(r.bse, r.ols.bse)
    assert r.blocks().empty


def test_zero_weights_do_not_count(df):
    df.loc[:9, "w"] = 0
    r, subset = (
        amreg.fit("y ~ x + g", df, weights=df.w),
        amreg.fit("y ~ x + g", df[10:], weights="w"),
    )
    assert r.nobs == 50
    close(r.params, subset.params)
    close(r.fittedvalues, subset.predict(df))
    assert "10 of weight zero" in str(r.summary())


def test_intercept_only(df):
    r = amreg.fit("y ~ 1", df)
    close([r.params["Intercept"], r.sigma2, r.edf], [df.y.mean(), df.y.var(), 1])
    close(r.predict(df[["x"]][:2]), [df.y.mean()] * 2)


@pytest.mark.parametrize("value", [0.0, 0.1, 1e9 / 3])
def test_constant_response(df, value):
    with warned("constant"):
        r = amreg.fit("y ~ x + g", df.assign(y=value), weights="w")
    close(r.params, [value, 0, 0, 0])
    assert r.sigma2 == 0
    assert np.isnan(r.glance()["r.squared"][0])


@pytest.mark.parametrize("method", ["mmle", "loo"])
def test_perfect_fit(df, method):
    with warned("perfect"):
        r = amreg.fit("y ~ x + z + u", df.assign(y=0.1 + df.x / 3 - df.z), method=method)
    close(r.params, [0.1, 1 / 3, -1, 0], 1e-13)
    assert (r.sigma2, r.edf, r.bse.max()) == (0, 3, 0)


def test_no_residual_degrees_of_freedom():
    x, y = correlated(6, 9)
    with refused("sigma2=.*pca"):
        amreg.fit_matrix(x, y)
    r = amreg.fit_matrix(x, y, sigma2=0.5)
    assert r.df_resid == 0
    assert r.params.isna().tolist() == [False] * 6 + [True] * 4
    assert np.isfinite(r.conf_int()[:6].to_numpy()).all()


def test_few_residual_degrees_of_freedom_warn():
    with warned("biased low") as caught:
        amreg.fit_matrix(*correlated(15, 10))
    assert caught[0].filename == __file__


def test_aliased_columns_are_named_and_change_nothing(df):
    df = df.assign(s=df.x - 2 * df.z, one=7.0, zero=0.0)
    r = amreg.fit("y ~ zero + x + one + z + s + u", df)
    assert r.params.index[r.params.isna()].tolist() == ["zero", "one", "s"]
    assert "left out: zero, one, s" in printed(r.summary())
    same_fit(r, amreg.fit("y ~ x + z + u", df))
    close(r.predict(df), r.fittedvalues)
    with warned("cannot determine the prediction in 2 rows"):
        r.predict(df[:2].assign(s=100.0))


def test_a_difference_of_large_columns_is_aliased(df):
    df = df.assign(start=1e6 + df.x, end=1e6 + df.x + df.w)
    assert np.isnan(amreg.fit("y ~ start + end + w", df).params["w"])


def test_a_column_far_from_zero_is_kept(df):
    r = amreg.fit("y ~ t + z", df.assign(t=df.k + 1e10))
    close(r.params["t"], amreg.fit("y ~ k + z", df).params["k"], 1e-12)
    assert "Nearly aliased: t" in printed(r.summary())


def test_missing_rows_are_dropped_and_counted(df):
    df.loc[3, "x"], df.loc[5, "g"], df.loc[7, "w"], df.loc[9, "u"] = np.nan, None, np.nan, np.nan
    r = amreg.fit("y ~ x + g", df, weights="w")
    assert r.resid.index.equals(df.index.drop([3, 5, 7]))
    assert "57 used, 3 dropped" in str(r.summary())
    close(r.resid + r.fittedvalues, df.y.drop([3, 5, 7]))
    with refused(r"x \(1 row\), g \(1 row\).*na_action"):
        amreg.fit("y ~ x + g", df, na_action="raise")


@pytest.mark.parametrize(
    ("change", "options", "pattern"),
    [
        (lambda d: d[:0], {}, "no rows"),
        (lambda d: d.assign(x=np.nan), {}, r"No rows are left.*x \(60 rows\)"),
        (lambda d: d.assign(x=d.x.mask(d.index == 4, np.inf)), {}, "x is infinite.*index 4"),
        (lambda d: d.assign(y=-np.inf), {}, "y is infinite"),
        (lambda d: d.assign(y=d.y * 1e200), {}, "Rescale"),
        (lambda d: d.assign(w=-d.w), {"weights": "w"}, "negative"),
        (lambda d: d.assign(w=np.inf), {"weights": "w"}, "finite"),
        (lambda d: d.assign(w=0), {"weights": "w"}, "All the weights are zero"),
        (lambda d: d, {"weights": "g"}, "'g' must hold numbers"),
        (lambda d: d, {"weights": "ww"}, "no column 'ww'"),
        (lambda d: d, {"weights": [1, 2]}, "60 rows"),
        (lambda d: d[::-1], {"weights": pd.Series(np.ones(60))}, "index of weights"),
        (lambda d: d, {"sigma2": -1}, "sigma2"),
        (lambda d: d, {"method": "ols"}, "'mmle', 'loo'"),
        (lambda d: d, {"na_action": "omit"}, "'drop', 'raise'"),
        (lambda d: d.to_numpy(), {}, "fit_matrix"),
    ],
)
def test_bad_input(df, change, options, pattern):
    with refused(pattern):
        amreg.fit("y ~ x", change(df), **options)


def test_result_is_frozen_and_pickles_without_unused_columns(df):
    r = amreg.fit("y ~ ns(x, 3) + g", df.assign(secret="not in the model"))
    with pytest.raises(AttributeError):
        r.sigma2 = 1
    before = r.params.copy(), r.fittedvalues.copy()
    for table in (r.params, r.fittedvalues, r.components(), r.predict()):
        table.iloc[0] = table.iloc[1]
    dumped = pickle.dumps(r)
    again = pickle.loads(dumped)
    assert b"not in the model" not in dumped
    assert again.params.equals(before[0]) and again.fittedvalues.equals(before[1])
    assert again.augment().equals(r.augment())


def test_the_users_data_is_neither_changed_nor_relied_on(df):
    original = df.copy()
    r = amreg.fit("log(y) ~ scale(x) + g + lags(z, 2)", df, weights="w")
    augmented = r.augment()
    pd.testing.assert_frame_equal(df, original)
    df.loc[:, "x"] = 0.0
    assert r.augment().equals(augmented)


def test_large_data_that_has_changed_is_noticed():
    x, y = correlated(40_000, 30)
    r = amreg.fit_matrix(x, y)
    x[5] += 1
    with refused("changed since the fit"):
        r.augment()
    x, y = correlated(40_000, 30)
    y = x[:, 0] + np.random.default_rng(1).normal(size=len(y))
    r = amreg.fit_matrix(x, y)
    assert r.params.iloc[-1] == 0
    x[:, -1] *= 100
    with refused("changed since the fit"):
        r.augment()


def test_many_dropped_rows_are_explained(df):
    df["u"] = df.u.where(df.g == "a")
    assert "dropped for lack of u (" in printed(amreg.fit("y ~ x + u", df).summary())
    with refused(r"only one level.*missing values cost rows: u \("):
        amreg.fit("y ~ g + u", df)
