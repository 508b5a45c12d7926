"""ols.tidy() against R's lm, glm and sandwich."""

import dask.dataframe as dd
import numpy as np
import pytest
from helpers import GLM_CASES, close, fit_as_r_did, refused

import amreg

KINDS = {"classical": {}, "HC1": {"cov": "HC1"}, "HC3": {"cov": "HC3"}}


@pytest.mark.parametrize("case", GLM_CASES, ids=lambda case: case["formula"])
def test_equals_sandwich(case):
    ols, kinds = (
        fit_as_r_did(case, shrunk=True).ols,
        KINDS | {"clustered": {"cluster": case["cluster"]}},
    )
    for name, options in (
        kinds | {"HAC": {"cov": "HAC"}, "HAC3": {"cov": "HAC", "lags": 3}}
    ).items():
        np.testing.assert_allclose(ols.tidy(**options)["std.error"], case[name], 1e-7, err_msg=name)
    np.testing.assert_allclose(ols.tidy()["p.value"], case["p"], 1e-6, 1e-300)


@pytest.mark.parametrize("case", [GLM_CASES[1], GLM_CASES[3]], ids=["lm", "glm"])
def test_on_dask(case):
    ols = fit_as_r_did(case, convert=lambda data: dd.from_pandas(data, npartitions=3)).ols
    for name, options in (KINDS | {"clustered": {"cluster": case["cluster"]}}).items():
        np.testing.assert_allclose(ols.tidy(**options)["std.error"], case[name], 1e-7)
    with refused("compute"):
        ols.tidy(cov="HAC")


def test_intervals_agree_with_the_tests(df):
    ols = amreg.fit("y ~ x + u", df).ols
    p = ols.tidy(cov="HC3")["p.value"].iloc[-1]
    row = ols.tidy(min(p, 0.5), cov="HC3").iloc[-1]
    assert (abs(row["conf.low"] * row["conf.high"]) < 1e-12) == (p < 0.5)
    assert list(row.index) == [
        "term",
        "estimate",
        "std.error",
        "statistic",
        "p.value",
        "conf.low",
        "conf.high",
    ]


def test_dropped_aliased_and_shuffled_rows(df):
    df["t"] = np.arange(60)
    clean = amreg.fit("y ~ x + z", df[2:]).ols
    df.loc[0, "x"], df["w"] = np.nan, 1.0 * (df.t != 1)
    ols = amreg.fit(
        "y ~ x + z + I(x + z)", df.sample(frac=1, random_state=0), weights="w", time="t"
    ).ols
    for options in ({"cluster": "g"}, {"cov": "HAC"}, {"cov": "HC1"}):
        close(ols.tidy(**options)["std.error"], [*clean.tidy(**options)["std.error"], np.nan])
    close(
        clean.tidy(cluster=df.g[2:].to_numpy())["std.error"], clean.tidy(cluster="g")["std.error"]
    )


@pytest.mark.parametrize(
    ("options", "pattern"),
    [
        ({"cov": "HC2"}, "'HC3'"),
        ({"cov": "HC3"}, "leverage 1"),
        ({"cov": "HAC", "cluster": "g"}, "Leave one"),
        ({"cluster": "nope"}, "no column"),
        ({"cluster": [1, 2]}, "60 rows"),
        ({"cluster": [1] * 60}, "only one"),
        ({"cluster": [None] + [1] * 59}, "missing"),
        ({"lags": 2}, "HAC"),
    ],
)
def test_refusals(df, options, pattern):
    with refused(pattern):
        amreg.fit("y ~ I(x == max(x))", df).ols.tidy(**options)
