"""Frames as they really arrive, at the fit and at prediction."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import close, printed, refused, same_fit, warned

import amreg

FORMULA = "y ~ x + g + b + factor(k) + z:g"


def arrow(df, name, kind):
    values = pa.array(df[name].tolist(), from_pandas=True)
    values = values.dictionary_encode() if kind == "dictionary" else values.cast(kind)
    return df.assign(**{name: pd.array(values, dtype=pd.ArrowDtype(values.type))})


FORMS = {
    "nullable": lambda d: d.convert_dtypes(),
    "arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "arrow dictionary": lambda d: arrow(d, "g", "dictionary"),
    "arrow decimal": lambda d: arrow(d, "x", pa.decimal128(25, 18)),
    "arrow table": pa.Table.from_pandas,
    "objects": lambda d: d.astype(object),
    "decimal": lambda d: d.assign(x=d.x.map(Decimal), y=d.y.map(Decimal)),
    "categorical": lambda d: d.astype({"g": "category", "k": "category"}),
    "sparse": lambda d: d.astype({"x": pd.SparseDtype()}),
    "polars": pl.from_pandas,
    "polars categorical": lambda d: pl.from_pandas(d).cast({"g": pl.Categorical}),
    "dict": lambda d: d.to_dict("list"),
    "records": lambda d: d.to_dict("records"),
}


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_form_gives_the_clean_frames_fit(df, form, gaps):
    if gaps:
        df = df.astype({"b": object, "k": float})
        df.loc[1, "x"], df.loc[2, "g"], df.loc[3, "b"], df.loc[4, "k"] = np.nan, None, None, np.nan
    clean, other = amreg.fit(FORMULA, df), amreg.fit(FORMULA, form(df))
    assert other.nobs == 60 - 4 * gaps
    pd.testing.assert_series_equal(other.params, clean.params, rtol=1e-9)
    close(clean.predict(form(df)), clean.fittedvalues.reindex(df.index))
    close(other.predict(df), clean.predict(df))


@pytest.mark.parametrize("dtype", ["int8", "uint8", "Int8", "float16"])
def test_arithmetic_is_in_floating_point(df, dtype):
    df["v"] = df.k * 30
    formula = "y ~ I(v * v) + I(-v) + v:k"
    close(
        amreg.fit(formula, df.astype({"v": dtype, "k": dtype})).params,
        amreg.fit(formula, df.astype({"v": float})).params,
    )


@pytest.mark.parametrize(
    ("make", "origin"),
    [
        (lambda t: t, 19_723),
        (lambda t: t.astype("datetime64[s]"), 19_723),
        (lambda t: t.dt.date, 19_723),
        (lambda t: t.dt.to_period("D"), 19_723),
        (lambda t: t.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"), 19_723),
        (lambda t: t.astype("date32[pyarrow]"), 19_723),
        (lambda t: t - pd.Timestamp("2024-01-01"), 0),
    ],
)
def test_dates_and_durations_are_days(df, make, origin):
    days = pd.Series(np.arange(60.0) ** 2).mask(df.index == 5)
    df["t"] = make(pd.Timestamp("2024-01-01") + pd.to_timedelta(days, "D"))
    r = amreg.fit("y ~ x + t", df, unshrunk="t")
    close(r.params, amreg.fit("y ~ x + t", df.assign(t=days + origin), unshrunk="t").params)
    assert "Units: days" in printed(r.summary())
    with refused("'t' held (dates|durations).*now holds numbers"):
        r.predict(df.assign(t=1.0))


def test_dates_compare_with_quoted_dates(df):
    df["t"] = pd.date_range("2024-01-01", periods=60)
    expected = amreg.fit("y ~ v", df.assign(v=df.index >= 31))
    same_fit(amreg.fit("y ~ I(t >= '2024-02-01')", df), expected)
    same_fit(
        amreg.fit("y ~ I(t >= start)", df, context={"start": pd.Timestamp("2024-02-01")}), expected
    )


def test_levels_follow_r(df):
    df["g"] = pd.Categorical(df.g, ["unused", "c", "a", "b"])
    df["o"] = pd.Categorical(df.k, [4, 3, 9, 2, 1], ordered=True)
    names = amreg.fit("y ~ g + o + b", df).params.index.tolist()
    assert names == ["Intercept", "g[a]", "g[b]", "o[.L]", "o[.Q]", "o[.C]", "b[TRUE]"]
    assert np.isnan(amreg.fit("y ~ x + b", df.assign(b=True)).params["b[TRUE]"])
    with refused("'g' has only one level, 'a'"):
        amreg.fit("y ~ g", df.assign(y=df.y.where(df.g == "a")))


@pytest.mark.parametrize(
    ("values", "shown"),
    [(["1,5", "2,25", "3"], "1,5"), (["$1,200", "$30"], r"\$1,200"), ([1.5, 2.5, "n/a"], "n/a"),
     (["1", "2", "3"], "1"), (["12%", "7.5%"], "12%"), (["1 200", "3 400", "56"], "1 200"),
     (["1.5", "2", "oops"], "oops")],
)  # fmt: skip
def test_numbers_held_as_text(df, values, shown):
    df["v"] = pd.Series(values * 30, dtype=object)[:60]
    with refused(f"'v' holds numbers as text, such as '{shown}'.*convert.*factor\\(v\\)"):
        amreg.fit("y ~ v", df)
    for formula, weights in [("v ~ x", None), ("y ~ log(v)", None), ("y ~ x", "v")]:
        with refused(f"such as '{shown}'"):
            amreg.fit(formula, df, weights=weights)
    assert len(amreg.fit("y ~ factor(v)", df).params) == len(values)


@pytest.mark.parametrize(
    ("values", "pattern"),
    [
        (["Male", "male", "female"] * 20, "case or padding: 'Male', 'male'"),
        (["a ", "a", "b"] * 20, "case or padding"),
        ([f"id{i}" for i in range(40)] + ["id0"] * 20, "identifier"),
        (["2024-01-01", "2024-02-01"] * 30, "dates as text"),
        (["a", "b"] * 29 + ["a", "Total"], "row of sums"),
        (["Jan-2018", "Feb-2018"] * 30, "dates as text"),
        (["a", "b", ""] * 20, "If it means missing"),
    ],
)
def test_doubtful_text_warns(df, values, pattern):
    with warned(pattern):
        r = amreg.fit("y ~ v", df.assign(v=values), sigma2=1)
    assert pattern in printed(r.summary())


@pytest.mark.parametrize(
    "term",
    ["scale(x)", "I(x > 5)", "poly(x, 2)", "ns(x, 3)", "cut(x, 2)", "pmax(x, 5)", "I(x^0 * z)",
     "ifelse(x > 5, 'hi', 'lo')", "I(round(x) %in% 1:4)", "interaction(g, x > 5)", "offset(x)"],
)  # fmt: skip
def test_a_missing_value_drops_its_row_by_position(df, term):
    df.loc[4, "x"] = np.nan
    df.index = np.arange(60) // 3
    r = amreg.fit(f"y ~ {term}", df)
    same_fit(r, amreg.fit(f"y ~ {term}", df.dropna()))
    assert r.glance()["dropped"][0] == 1
    predicted = r.predict(df)
    assert predicted.index.equals(df.index)
    assert np.flatnonzero(predicted.isna()).tolist() == [4]


def test_values_that_a_formula_makes_missing_are_warned_of(df):
    for term in ("cut(x, c(2, 5, 8))", "factor(g, levels = c('a', 'b'))", "as.numeric(v)"):
        with warned("count as missing"):
            assert amreg.fit(f"y ~ {term}", df.assign(v=["1", "2", "?"] * 20)).nobs < 60


@pytest.mark.parametrize(
    ("data", "pattern"),
    [
        (pd.DataFrame([[1, 2, 3]], columns=["y", "x", "x"]), "duplicate columns labelled 'x'"),
        (pd.DataFrame({"y": [1, 2], "x": [1j, 2]}), "'x' holds.*complex"),
        (pd.DataFrame({"y": [1, 2], "x": [[1], [2]]}), "'x' holds.*list"),
        (pd.DataFrame({"y": [1, 2], "x": [None, None]}), "'x' has only missing"),
        (pd.DataFrame({("y", 1): [1], ("x", 1): [1]}), "Flatten"),
        ({"y": [1, 2], "x": [1]}, "differ in length"),
        ({"y": pd.Series([1, 2]), "x": pd.Series([1, 2], index=[1, 0])}, "index of column 'x'"),
        (pl.LazyFrame({"y": [1], "x": [1]}), "Collect"),
    ],
)
def test_unusable_frames(data, pattern):
    with refused(pattern):
        amreg.fit("y ~ x", data)


def test_unseen_levels_are_refused(df):
    for term, new in [
        ("g", {"g": "zebra"}),
        ("factor(k)", {"k": 9}),
        ("x:g", {"g": "zebra"}),
        ("as.numeric(factor(g))", {"g": "zebra"}),
    ]:
        with refused("never saw: '(zebra|9)'"):
            amreg.fit(f"y ~ {term}", df).predict(df.assign(**new))


@pytest.mark.parametrize("dtype", [int, float, str, "Int64", pd.CategoricalDtype([4, 3, 2, 1, 0])])
@pytest.mark.parametrize("ordered", [False, True])
def test_a_categorical_may_come_back_as_anything(df, dtype, ordered):
    r = amreg.fit("y ~ k", df.assign(k=pd.Categorical(df.k, ordered=ordered)))
    close(r.predict(df.astype({"k": dtype})[5:8]), r.fittedvalues[5:8])


def test_new_data_of_the_wrong_kind(df):
    r = amreg.fit("y ~ x + b", df)
    close(r.predict(df.astype({"b": int})), r.fittedvalues)
    for change, pattern in [
        ({"x": "1,5"}, "'x' held numbers.*'1,5'"),
        ({"b": 2}, "'b' held True and False.*'2'"),
        ({"x": np.inf}, "x is infinite"),
    ]:
        with refused(pattern):
            r.predict(df.assign(**change))
    with refused("no column 'x'"):
        r.predict(df[["b"]])


def test_small_and_empty_new_data(df):
    r = amreg.fit("y ~ ns(x, 3) + g + poly(z, 2) + cut(u, 2) + fourier(w, 1, 3) + bs(k)", df)
    close(r.predict(df.iloc[3]), r.fittedvalues[3:4])
    close(r.predict(df.iloc[3].to_dict()), r.fittedvalues[3:4])
    assert r.predict(df[:0], interval="prediction").shape == (0, 3)
    assert r.predict(df[:2].assign(g=None, x=None), interval="confidence").isna().all(axis=None)


def test_beyond_the_training_range(df):
    new = {"x": [50.0]}
    with warned("beyond the boundary knots"):
        assert np.isfinite(amreg.fit("y ~ bs(x, 4)", df).predict(new)[0])
    with refused("outside the breaks"):
        amreg.fit("y ~ cut(x, 3)", df).predict(new)


def test_a_date_without_a_zone_is_not_compared_with_zoned_dates(df):
    df["t"] = pd.date_range("2024-01-01", periods=60, freq="h", tz="America/New_York")
    for date in ("'2024-01-02'", "as.Date('2024-01-02')", "start"):
        with refused("time zone"):
            amreg.fit(f"y ~ I(t >= {date})", df, context={"start": pd.Timestamp("2024-01-02")})
    r = amreg.fit("y ~ I(t >= '2024-01-02T00:00-05:00')", df)
    same_fit(r, amreg.fit("y ~ v", df.assign(v=df.index >= 24)))


def test_bands_are_categories(df):
    assert len(amreg.fit("y ~ v", df.assign(v=["<18", "18-65", ">65"] * 20)).params) == 3


def test_common_slips_get_their_own_advice(df):
    with refused("formula first"):
        amreg.fit(df, "y ~ x")
    with refused("reset_index"):
        amreg.fit("y ~ x", df.set_index("x"))


@pytest.mark.parametrize("layout", ["C", "F"])
def test_a_gap_in_a_large_frame_is_found(layout):
    values = np.random.default_rng(0).normal(size=(100_000, 11)).copy(layout)
    values[-1, 3], values[5000, 7] = np.nan, np.nan
    data = pd.DataFrame(values, columns=list("abcdefghijy"), copy=False)
    same_fit(amreg.fit("y ~ .", data), amreg.fit("y ~ .", data.dropna()))
