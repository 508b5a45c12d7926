"""s(.), na_action="impute", and each term's part of a prediction."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from helpers import close, printed, refused, warned

import amreg
from amreg.core.linalg import distribution
from amreg.core.linalg.distribution import Distribution
from amreg.design import formula_spec


def test_columns_are_taken_as_they_come(df):
    df["when"] = pd.Timestamp("2024") + pd.to_timedelta(df.u.rank(), "D")
    df = df.rename(columns={"z": "unit price"})
    r = amreg.fit("y ~ s(.) - u", df, weights="w")
    written = ["s(x)", "s(`unit price`)", "k", "g", "b", "s(when)"]
    assert r.terms()["term"].tolist() == written
    close(
        r.params, amreg.fit(f"y ~ {' + '.join(written)}", df, [written], weights="w").params, 1e-6
    )
    assert amreg.fit("y ~ log(x) + s(., k=3) - when", df).terms()["size"].max() == 3
    assert "(decay)" in printed(amreg.fit("y ~ s(.)", df[["y", "g", "b"]]).summary())


@pytest.mark.parametrize("lazy", [False, True])
def test_what_says_nothing_is_left_out_and_named(df, lazy):
    useless = {
        "one": 1,
        "none": np.nan,
        "RowId": range(1, 61),
        "customer_id": 7 * np.arange(60) + 1000,
    }
    df = df.assign(**useless, name=[f"p{at}" for at in range(60)], year=range(1960, 2020))
    with warned(
        "leaves out 'one' .constant., 'none' .empty., 'RowId' .row.*'customer_id'.*'name' .an"
    ):
        r = amreg.fit("y ~ s(.)", dd.from_pandas(df, 3) if lazy else df)
    assert r.terms()["term"].tolist()[-2:] == ["s(w)", "s(year)"]
    assert r.predict(df.drop(columns=[*useless, "name"])).notna().all()
    with refused("finds no column.*'one'"):
        amreg.fit("y ~ s(.)", df[["y", "one"]])


def test_more_rows_get_larger_curves_but_a_written_one_does_not():
    data = pd.DataFrame(np.random.default_rng(0).random((9000, 3)), columns=[*"xzy"])
    written, swept = amreg.fit("y ~ s(x) + s(.)", data).terms()["size"]
    assert written == 12 and swept > 24


@pytest.fixture
def gappy(df):
    df["o"] = pd.Categorical(df.k, ordered=True)
    df["t"] = pd.Timestamp("2024", tz="Asia/Tokyo") + pd.to_timedelta(df.u.rank(), "h")
    df["text"] = "so " + df.g
    df = df.astype({"b": "boolean"})
    for at, name in enumerate(["x", "g", "b", "o", "t", "text", "y"]):
        df.loc[at::11, name] = None
    return df


@pytest.mark.parametrize("lazy", [False, True])
def test_imputing_is_filling_by_hand(gappy, lazy):
    used = gappy.dropna(subset="y")
    by_hand = used.assign(**{f"no_{name}": used[name].isna() for name in "xbot"})
    for name in "xbt":
        present = used[name].dropna().sort_values()
        by_hand[name] = used[name].fillna(present.iloc[(len(present) - 1) // 2])
    by_hand = by_hand.assign(o=used.o.fillna(used.o.mode()[0]), g=used.g.fillna("zzz"))
    right = "log(x) * g + b + o + s(t, 3) + z"
    flags = ["no_x", "no_b", "no_o", "no_t"]
    order = ["log(x)", "g", "log(x):g", "b", "o", "s(t, 3)", "z", flags]
    expected = amreg.fit(f"y ~ {right} + {' + '.join(flags)}", by_hand, order)
    r = amreg.fit(f"y ~ {right}", dd.from_pandas(gappy, 3) if lazy else gappy, na_action="impute")
    close(r.predict(used), expected.fittedvalues, 1e-5)
    assert r.nobs == len(used) and r.predict(gappy).notna().all()
    assert {"g[(missing)]", "is.na(x)[TRUE]"} <= set(r.params.index)


def test_a_missing_text_is_empty_and_the_data_is_left_alone(gappy):
    before = gappy.copy()
    r = amreg.fit("y ~ words(text) + z", gappy, na_action="impute")
    close(r.params, amreg.fit("y ~ words(text) + z", gappy.fillna({"text": ""})).params, 1e-6)
    pd.testing.assert_frame_equal(gappy, before)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x + lags(x, 1)", {}),
        ("y ~ x + offset(x)", {}),
        ("I(y / x) ~ x", {}),
        ("y ~ x", {"weights": "x"}),
    ],
)
def test_what_is_never_imputed(df, formula, options):
    df.loc[[10, 20], "x"] = np.nan
    kept = amreg.fit(formula, df, na_action="impute", **options).fittedvalues.index
    assert set(df.index) - set(kept) == ({0, 11, 21} if "lags" in formula else {10, 20})


@pytest.mark.parametrize("many", [False, True])
@pytest.mark.parametrize("term", ["g", "C(g, Sum)", "g * z", "factor(k)", "s(x)", "b", "pca(x, u)"])
def test_what_the_fit_never_saw_gets_the_average_effect(df, term, many, monkeypatch, tmp_path):
    monkeypatch.setattr(formula_spec, "_MANY_LEVELS", 1 if many else 100)
    r = amreg.fit(f"y ~ {term} + w", df, na_action="impute")
    r.save(tmp_path / "m")
    fixed = {"z": 0.5, "w": 1.0}
    new = df[:3].astype({"b": object}).assign(**fixed)
    new.loc[1:, ["x", "b"]], new.loc[1:, "k"], new.loc[1:, "g"] = np.nan, 99, ["new", None]
    average = r.predict(df.assign(**fixed))
    for found in (r, amreg.load(tmp_path / "m"), pickle.loads(pickle.dumps(r))):
        with warned("never saw occurs in 2 rows") as caught:
            close(found.predict(new), [average[0], average.mean(), average.mean()])
        assert len(caught) == 1


def test_a_new_level_gets_the_average_of_its_curves(df):
    r = amreg.fit("y ~ s(x, 3, by=g)", df, na_action="impute")
    known = r.predict({"x": [5] * 3, "g": [*"abc"]})
    with warned("never saw"):
        assert known.min() < r.predict({"x": [5], "g": ["new"]})[0] < known.max()


@pytest.mark.filterwarnings("error:The prediction is NaN")
def test_without_it_the_user_is_told_of_it(df):
    r = amreg.fit("y ~ x + g", df)
    df.loc[:4, "x"] = np.nan
    with warned('NaN in 5 rows, for lack of x.*na_action="impute"') as caught:
        assert r.predict(df).isna().sum() == 5 and len(caught) == 1
    with refused('never saw.*na_action="impute"'):
        r.predict(df.assign(g="new"))
    assert amreg.fit("y ~ lags(z, 2) + lag(u, 0)", df).predict(df).isna().sum() == 2  # unwarned


def test_compare_scores_every_row_and_the_plots_show_the_gaps(gappy, close_figures):
    gappy.loc[1, "g"] = "rare"
    found = amreg.compare("y ~ s(x, 3) + g", gappy, cv=3, na_action="impute")
    assert f"{gappy.y.count()} rows" in printed(found)
    axes = amreg.fit("y ~ s(x, 3) + g", gappy, na_action="impute").plot("terms").figure.axes
    assert [ax.get_title() for ax in axes] == ["s(x, 3)", "g", "is.na(x)"]


def test_parts_are_centred_as_in_r_and_add_up(df):
    r = amreg.fit("y ~ x + g + offset(u)", df, weights="w")
    parts = r.predict(df, scale="terms")
    assert parts.columns.tolist() == ["Intercept", "x", "g", "offset"]
    close(parts["x"], r.params["x"] * (df.x - np.average(df.x, weights=df.w)))
    close(parts.sum(axis=1), r.fittedvalues)
    close(r.predict(scale="terms"), parts)
    with refused("no intervals"):
        r.predict(df, scale="terms", interval="confidence")


@pytest.mark.parametrize("formula", ["b ~ s(x, by=g) + pca(z, u)", "b ~ 0 + g + x", "b ~ words(g)"])
def test_parts_add_up_on_the_link_scale(df, formula, monkeypatch):
    monkeypatch.setattr("amreg.core.chains.large_chains._SMALL_SPARSE", 0)
    r = amreg.fit(formula, df, family="binomial")
    parts = r.predict(df, scale="terms")
    close(parts.sum(axis=1), r.predict(df, scale="link"))
    assert "0 +" in formula or np.abs(parts.mean()[1:]).max() < 1e-12


def test_only_the_extremes_of_many_levels_are_drawn(close_figures):
    g = np.repeat(np.arange(120), 3)
    data = pd.DataFrame({"g": g, "y": g + np.random.default_rng(0).normal(size=360) / 9})
    ax = amreg.fit("y ~ factor(g)", data).plot("terms")
    shown = [int(tick.get_text()) for tick in ax.get_yticklabels()]
    assert shown == [*range(119, 107, -1), *range(11, -1, -1)] and ax.figure.get_figheight() < 6


def test_a_thinned_distribution_keeps_its_quantiles(monkeypatch):
    monkeypatch.setattr(distribution, "_EXACT", 200)
    values = np.random.default_rng(0).exponential(size=6000) * (np.arange(6000) % 3 > 0)
    found = Distribution.merge([Distribution.of(part) for part in np.split(np.sort(values), 6)])
    assert found.counts.sum() == 6000 and found.counts[0] == 2000 and len(found.values) <= 200
    assert found.median == pytest.approx(np.median(values), rel=0.05)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_count_of_days_is_kept_with_a_warning(lazy):
    day = np.arange(1, 121)
    data = pd.DataFrame({"day": day, "y": np.sin(day / 9) + np.cos(day * 7) / 9})
    with warned("'day' may number the rows"):
        r = amreg.fit("y ~ s(.)", dd.from_pandas(data, 3) if lazy else data)
    close(r.predict(data), amreg.fit("y ~ s(day)", data).fittedvalues, 1e-6)


@pytest.mark.parametrize(
    ("formula", "labels"),
    [
        ("y ~ s(.)", [1, 2, 3, 4, "studio"]),
        ("y ~ s(x) + rooms", [1, 2, 3, 4, "studio"]),
        ("y ~ s(.)", ["1", "1.5", "2", "3+"]),
        ("y ~ s(.)", ["01", "02", "03"]),
    ],
)
def test_a_few_labels_that_are_mostly_numbers_are_a_categorical(df, formula, labels):
    data = df[["x", "y"]].assign(rooms=pd.Series(labels * 20, dtype=object))
    r = amreg.fit(formula, data)
    assert r.terms().set_index("term")["size"]["rooms"] == len(labels) - 1


@pytest.mark.parametrize("distinct", [10, 40, 120])
@pytest.mark.parametrize(("form", "stray"), [("{}.5", "#DIV/0!"), ("{}", "n/a"), ("{},5", "0,5")])
def test_numbers_that_a_cell_has_made_text_are_refused(distinct, form, stray):
    cells = [stray, *(form.format(at % distinct) for at in range(1, 120))]
    with refused(f"'area' holds numbers as text, such as '{stray}'"):
        amreg.fit("y ~ s(.)", {"area": cells, "x": np.cos(range(120)), "y": np.sin(range(120))})


@pytest.mark.parametrize(
    ("cells", "said"),
    [
        (pd.date_range("2024", periods=120).strftime("%d.%m.%Y"), "leaves out 'c' .dates as text"),
        (pd.date_range("2024", periods=40).repeat(3).astype(str), "dates as text.*a group"),
        ([str(100 + at % 40) for at in range(120)], "numbers as text.*a group"),
        ([f"{'A/' * (at % 4 == 0)}{at}" for at in range(120)], "leaves out 'c' .an identifier"),
    ],
)
def test_other_text_is_called_what_it_is(cells, said):
    with warned(said):
        amreg.fit("y ~ s(.)", {"c": cells, "x": np.cos(range(120)), "y": np.sin(range(120))})


@pytest.mark.parametrize("mark", ["yes", 1.0, True])
def test_one_value_and_blanks_are_two_kinds_of_row(df, mark):
    data = df[["z", "u"]].assign(promo=pd.Series(mark, df.index).where(df.b), u=df.u / 9 + 5 * df.b)
    r = amreg.fit("u ~ s(.)", data, na_action="impute")
    marked, blank = r.predict({"z": [0, 0], "promo": [mark, None]})
    assert marked - blank == pytest.approx(5, abs=0.1)


def test_a_swept_curve_levels_off_far_beyond_the_data(df, tmp_path):
    df["when"] = pd.Timestamp("2024") + pd.to_timedelta(df.z.rank(), "D")
    data = df[["x", "when", "y"]]
    amreg.fit("y ~ s(.)", data).save(tmp_path / "model")
    swept = amreg.load(tmp_path / "model")
    written = amreg.fit("y ~ s(x) + s(when)", data, [["s(x)", "s(when)"]])
    reach = np.ptp(df.x) / 4
    new = pd.DataFrame({"x": [-1e3, 11, 1e3], "when": df.when.max() + pd.Timedelta(days=20)})
    held = new.assign(x=new.x.clip(df.x.min() - reach, df.x.max() + reach))
    with warned("'x' lies far beyond its range.* 2 rows"):
        found = swept.augment(new)
    close(found[".fitted"], written.predict(held), 1e-6)
    assert found[".unusual"].tolist() == [True, False, True]
    with warned("extrapolation"):
        assert written.predict(new)[2] > 100


@pytest.mark.parametrize("levels", [30, 31])
def test_a_new_level_is_named_with_its_column(levels):
    at = np.arange(200) % levels
    data = {"city": [f"c{i}" for i in at], "y": at % 3 + np.sin(np.arange(200))}
    with warned("In 'city', .*never saw occurs in 1 row"):
        amreg.fit("y ~ s(.)", data, na_action="impute").predict({"city": ["c1", "zz"]})


@pytest.mark.parametrize("new", [7, 7.0, "007 ", "7"])
def test_a_group_whose_labels_changed_their_form_is_named(df, new):
    r = amreg.fit("y ~ x + (1 | zip)", df.assign(zip=[f"{at % 9:03}" for at in range(60)]))
    r.predict({"x": [1], "zip": ["099"]})
    with warned("In 'zip', .*knows '007' but not"):
        r.predict({"x": [1], "zip": [new]})


def test_a_sweep_that_has_fitted_the_noise_says_so():
    data = pd.DataFrame(np.random.default_rng(4).normal(size=(40, 61))).add_prefix("x")
    with warned("spends 40 degrees of freedom on 40 rows"):
        amreg.fit("x0 ~ s(.)", data)


def test_too_wide_a_sweep_is_refused_before_its_curves_are_built(df, monkeypatch):
    monkeypatch.setattr("amreg.limits.MAX_COLUMNS", 40)
    with refused(r"s\(\.\) expands to more than"):
        amreg.fit("y ~ s(.)", df)
