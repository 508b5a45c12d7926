"""Dask fits equal in-memory ones, on threads and on a cluster of two worker processes."""

import os
import warnings
from itertools import pairwise

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask.callbacks import Callback
from distributed import Client, LocalCluster
from helpers import close, refused, warned

import amreg
from amreg.fitting import dask as on_dask


@pytest.fixture
def data(df):
    """Sorted by level, so that partitions lack levels; one stretch is wholly missing."""
    df = pd.concat([df, df.assign(y=df.y + df.u, x=df.x + df.w)]).sort_values("g", ascending=False)
    df = df.reset_index(drop=True)
    df["o"] = pd.Categorical(df.k.map("k{}".format), ["k4", "k2", "k3", "k1"], ordered=True)
    df["t"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(df.index**2, "h")
    df.loc[30:39, ["x", "g"]] = np.nan
    df.loc[50, "w"] = 0
    return df


def partitioned(data, meta=None):
    edges = [0, 0, 1, 30, 40, 40, 45, 60, 70, 85, 100, 120]
    parts = [dask.delayed(data[a:b]) for a, b in pairwise(edges)]
    return dd.from_delayed(parts, meta=data[:0] if meta is None else meta, verify_meta=False)


def outcome(formula, data, **options):
    """The fit or the error's text, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", amreg.AmregWarning)
        try:
            result = amreg.fit(formula, data, **options)
        except amreg.AmregError as error:
            result = str(error)
    return result, [str(w.message) for w in caught if w.category is amreg.AmregWarning]


def assert_same(formula, data, frame, **options):
    (r, heard), (expected, told) = (outcome(formula, rows, **options) for rows in (frame, data))
    assert heard == told
    tol = 1e-5 if "(decay)" in str(r.summary()) else 1e-9  # that rule ends a search
    pd.testing.assert_frame_equal(r.tidy(), expected.tidy(), rtol=10 * tol, atol=tol / 10)
    pd.testing.assert_frame_equal(r.glance(), expected.glance(), rtol=10 * tol)
    lazy = r.predict(frame, interval="prediction")
    assert isinstance(lazy, dd.DataFrame)
    close(lazy.compute(), expected.predict(data, interval="prediction"), tol)


CASES = [
    ("y ~ x + z + b + t", {}),
    ("y ~ x * g + factor(k) + offset(u)", {"weights": "w", "order": ["g"], "unshrunk": "x"}),
    ("scale(y) ~ 0 + poly(x, 8) + scale(center(z)^2) + o + cut(u, 3)", {"weights": "w"}),
    ("y ~ x + z + g + poly(u, 3)", {"order": amreg.pca(4, scale=True), "weights": "w"}),
    ("y ~ ns(x, knots=c(3, 6)) + interaction(relevel(g, 'b'), b) + as.numeric(o)", {"sigma2": 1}),
    ("y ~ f(x) + poly(k, 3) + ifelse(z > mean(z), 'hi', 'lo')", {"context": {"f": np.cbrt}}),
    ("y ~ s(x, by=b) + s(t, 4, period=7) + pca(z, u, k) + g", {"weights": "w"}),
    ("y ~ poly(x, 4) + g * z + o", {"method": "decay"}),
]


@pytest.mark.parametrize(("formula", "options"), CASES)
def test_equals_the_fit_in_memory(data, formula, options):
    assert_same(formula, data, partitioned(data), **options)


def test_object_columns_and_unknown_categories(data):
    with dask.config.set({"dataframe.convert-string": False}):
        assert_same(
            "y ~ x + g + b", data, partitioned(data.astype({"x": object, "g": object, "b": object}))
        )
        assert_same(
            "y ~ x + g + C(k)", data, partitioned(data).astype({"g": "category", "k": "category"})
        )


def test_plain_numbers_take_one_pass_that_callbacks_see(data):
    names = []
    with Callback(pretask=lambda key, *_: names.append(str(key))):
        amreg.fit("y ~ x + log(w + 1)", partitioned(data))
    assert sum("amreg-factor" in name for name in names) == 11
    assert not any("survey" in name for name in names)


@pytest.mark.parametrize(
    ("formula", "options", "pattern"),
    [
        ("y ~ x", {"method": "loo"}, "default method"),
        ("y ~ lags(scale(y), 2)", {}, "shift"),
        ("y ~ words(g)", {}, "compute"),
        ("y ~ ns(x, 3)", {}, "knots="),
        ("y ~ I(x > median(x))", {}, "quantiles"),
        ("y ~ x", {"weights": np.ones(120)}, "name of a column"),
        ("y ~ x", {"weights": "z"}, "negative"),
        ("y ~ x", {"na_action": "raise"}, r"x \(10 rows\)"),
        ("y ~ log(z)", {}, "undefined"),
        ("y ~ poly(k, 4)", {}, r"poly\(k, 4\).*distinct"),
        ("y ~ I(g == TRUE)", {}, "holds text"),
    ],
)
def test_refusals(data, formula, options, pattern):
    with refused(pattern):
        amreg.fit(formula, partitioned(data), **options)


def test_no_rows_and_warnings_from_the_workers(data):
    for formula in ("y ~ x", "y ~ g"):
        with refused("no rows"):
            amreg.fit(formula, partitioned(data[:0]))
    with warned("count as missing"):
        amreg.fit("y ~ cut(z, c(-1, 0, 1))", partitioned(data))


@pytest.mark.parametrize(
    ("formula", "pattern"),
    [
        ("y ~ fourier(month, 2, 12)", "days apart"),
        ("y ~ x + id", "identifier"),
        ("y ~ id", "identifier"),  # which also fails, for want of a residual
        ("y ~ cut(z, c(-1, 0, 1))", "outside the breaks"),
        ("y ~ bs(u, knots=0, Boundary.knots=c(-1, 1))", "beyond the boundary"),
        ("y ~ as.numeric(junk)", "rows of this kind"),
        ("y ~ z^2", "crosses terms"),
        ("y ~ . - month - id - junk - t - o", "'n' seems to number the rows"),
        ("I(2 * z) ~ z", "perfect"),
    ],
)
def test_warnings_equal_those_in_memory(data, formula, pattern):
    months = pd.date_range("2000-01-01", periods=120, freq="MS")
    data = data.assign(month=np.random.default_rng(0).permutation(months))
    data = data.assign(id=data.index.map("r{}".format), junk=["1", "2", "?"] * 40, n=range(120))
    heard, told = (outcome(formula, rows)[1] for rows in (partitioned(data), data))
    assert heard == told and pattern in " ".join(told)


def test_results_by_row_are_refused(data):
    r = amreg.fit("y ~ x", partitioned(data))
    for call in (lambda: r.resid, r.augment, r.predict):
        with refused("on the workers"):
            call()
    with refused("lags"):
        amreg.fit("y ~ lags(y, 1)", data).predict(partitioned(data))


@pytest.fixture
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, processes=True, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.mark.slow
def test_on_a_cluster(client, data, tmp_path):
    dd.from_pandas(data, npartitions=12).to_parquet(tmp_path)
    for formula, options in CASES[1:4]:
        assert_same(formula, data, dd.read_parquet(tmp_path), **options)


@pytest.mark.slow
def test_a_worker_that_dies_mid_fit(client, data, tmp_path):
    marker = tmp_path / "died"

    def die_once(part):
        if 70 in part.index and not marker.exists():
            marker.touch()
            os._exit(1)
        return part

    r = amreg.fit("y ~ x + z", partitioned(data).map_partitions(die_once, meta=data[:0]))
    assert marker.exists()
    client.wait_for_workers(2, timeout=120)  # a cluster that is closed mid-restart can hang
    close(r.params, amreg.fit("y ~ x + z", data).params)


def test_a_learnt_mean_does_not_depend_on_the_partitions(df):
    df["k"] = np.tile([1.0, 2, 3, 4, 5], 12)
    expected = amreg.fit("y ~ I(k >= mean(k)) + I(k > mean(k))", df)
    for parts in (7, 9, 11):
        r = amreg.fit("y ~ I(k >= mean(k)) + I(k > mean(k))", dd.from_pandas(df, npartitions=parts))
        close(r.params, expected.params)


def test_knots_from_a_sample_of_the_distinct_values(monkeypatch):
    monkeypatch.setattr("amreg.formula.functions.smooths._SAMPLE", 300)
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": np.sort(rng.uniform(0, 6, 2000))})
    data["y"] = np.sin(data.x) + rng.normal(size=2000) / 3
    r = amreg.fit("y ~ s(x)", dd.from_pandas(data, npartitions=4))
    close(r.predict(data), amreg.fit("y ~ s(x)", data).fittedvalues, 0.02)


def test_numbers_as_text_are_refused(df):
    with refused("numbers as text"):
        amreg.fit("y ~ k", dd.from_pandas(df.astype({"k": str}), npartitions=3))


@pytest.mark.parametrize(
    "change",
    [
        lambda m: m,
        lambda m: m[m.x > 0],
        lambda m: m.sort_values("k"),
        lambda m: m.set_index("k"),
        lambda m: m.rename(columns={"k": "key"}),
    ],
)
@pytest.mark.slow
def test_predictions_stay_with_their_rows_after_a_shuffle(change):
    rng = np.random.default_rng(0)
    a = pd.DataFrame({"k": rng.integers(0, 200, 4000), "x": rng.normal(size=4000)})
    b = pd.DataFrame({"k": range(200), "z": rng.normal(size=200)})
    whole = a.merge(b).assign(y=lambda d: d.x + rng.normal(size=4000) / 1e3)
    merged = dd.from_pandas(a, npartitions=8).merge(dd.from_pandas(b, npartitions=4), on="k")
    for formula, m in (("y ~ x + z", change(merged)), ("y ~ x + z + k", merged)):
        r = amreg.fit(formula, whole)
        assert abs(m.x - r.predict(m)).max().compute() < 0.01
        for both in (m.assign(p=r.predict(m)), r.augment(m).rename(columns={".fitted": "p"})):
            assert abs(both.x - both.p).max().compute() < 0.01


def test_predict_reads_only_the_columns_that_it_needs(df, tmp_path):
    df.to_parquet(tmp_path / "d.parquet")
    plan = amreg.fit("y ~ x", df).predict(dd.read_parquet(tmp_path / "d.parquet")).simplify()
    assert [part.columns for part in plan.expr.walk() if not part.dependencies()] == [["x"]]


def test_a_dask_array_is_refused(df):
    with refused("from_dask_array"):
        amreg.fit_matrix(df[["x"]], df.y).predict(dd.from_pandas(df[["x"]], npartitions=2).values)


def test_a_level_that_occurs_only_in_dropped_rows(data):
    data.loc[100:104, "g"], data.loc[100:104, "z"] = "rare", np.nan
    assert_same("y ~ g + z + poly(x, 2)", data, partitioned(data))


def test_learning_passes_read_only_the_columns_they_need(data, monkeypatch):
    held, survey = [], on_dask._survey
    monkeypatch.setattr(
        on_dask, "_survey", lambda job, part: held.extend(part) or survey(job, part)
    )
    amreg.fit("y ~ z + u + poly(x, 2)", dd.from_pandas(data, 2))
    assert "x" in held and "u" not in held
