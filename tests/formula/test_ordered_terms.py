"""lags, fourier and poly."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from helpers import close, refused, same_fit, warned

import amreg
from amreg.formula.functions import powers


@pytest.mark.parametrize("by", ["", ", by=g"])
def test_lags_are_taken_before_any_row_is_dropped(df, by):
    df.loc[20, "y"], df.loc[30, "x"] = np.nan, np.nan
    series = df.groupby("g").y if by else df.y
    shifted = df.assign(**{f"l{i}": series.shift(i) for i in (1, 2, 3)})
    r = amreg.fit(f"y ~ lags(y, 3{by}) + x", df)
    expected = amreg.fit("y ~ l1 + l2 + l3 + x", shifted)
    same_fit(r, expected)
    close(r.predict(df), expected.predict(shifted))


def test_chosen_lags_and_a_forecast(df):
    r = amreg.fit("y ~ lags(y, c(4, 1))", df, unshrunk="lags(y, c(4, 1))")
    forecast = r.predict({"y": [*df.y[-4:], np.nan]})
    assert forecast.isna().tolist() == [True] * 4 + [False]
    close(forecast[4], r.params.to_numpy() @ [1, df.y[56], df.y[59]])
    with warned("pass the earlier rows"):
        r.predict(df[:1])


def test_lags_refuse(df):
    for term, pattern in [
        ("lags(y, 0)", "k must"),
        ("lags(y, 60)", "No rows"),
        ("lags(y, 1, by='g')", "without quotes"),
    ]:
        with refused(pattern):
            amreg.fit(f"y ~ {term}", df)


def test_fourier_has_a_step_for_each_pair(df):
    waves = {
        f"{f.__name__}{j}": f(2 * np.pi * j * df.x / 7) for j in (1, 2) for f in (np.sin, np.cos)
    }
    expected = amreg.fit_matrix(pd.DataFrame(waves), df.y, [("sin1", "cos1"), ("sin2", "cos2")])
    r = amreg.fit("y ~ fourier(x, 2, period=7)", df)
    close(r.params, expected.params)
    assert r.components()["step"].tolist() == [0, 1, 1, 2, 2]


@pytest.mark.parametrize(("t", "period"), [(np.arange(60), 12), (1990 + np.arange(60) / 12, 1)])
def test_waves_beyond_the_sampling_rate_are_aliased(df, t, period):
    r = amreg.fit(f"y ~ fourier(t, 8, {period})", df.assign(t=t))
    assert r.df_resid == 60 - 12
    same_fit(amreg.fit(f"y ~ fourier(t, 6, {period})", df.assign(t=t)), r, 1e-8)


def exact_polynomials(x, degree):
    x = np.array([Fraction(value) for value in x])
    previous, current, columns = x * 0, x * 0 + 1, []
    for _ in range(degree):
        length = current @ current
        back = length / (previous @ previous) if previous.any() else 0
        previous, current = (
            current,
            (x - (x * current) @ current / length) * current - back * previous,
        )
        scaled = (current / max(abs(current))).astype(float)
        columns.append(scaled / np.linalg.norm(scaled))
    return np.transpose(columns)


@pytest.mark.parametrize(
    "x", [np.arange(40.0) + 2000, np.round(1.2 ** np.arange(10, 50))], ids=["even", "skewed"]
)
def test_poly_at_degree_30_against_exact_arithmetic(x):
    y = np.random.default_rng(0).normal(size=40)
    r = amreg.fit("y ~ poly(x, 30)", {"x": x, "y": y}, sigma2=0.1)
    close(r.ols.params[1:], exact_polynomials(x, 30).T @ y, 1e-9)
    close(r.predict({"x": x[::-7]}), r.fittedvalues[::-7], 1e-12)


def test_many_ordered_levels_keep_orthonormal_contrasts():
    contrasts = powers.poly_contrasts(90)
    close(contrasts.T @ contrasts, np.eye(89), 1e-12)


def test_dates_that_contradict_the_terms_warn(df):
    df.index = pd.date_range("2020-01-01", periods=60, freq="MS")
    assert amreg.fit("y ~ lags(y, 1, by=g)", df.sort_values("g", kind="stable")).nobs == 57
    with warned("do not increase"):
        amreg.fit("y ~ lags(y, 1)", df[::-1])
    with warned("365.25"):
        amreg.fit("y ~ fourier(month, 1, 12)", df.assign(month=df.index.to_period("M")))
