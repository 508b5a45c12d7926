"""New rows far from the fit's are flagged, and ordinary ones are not."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from helpers import close, correlated, warned

import amreg


def test_a_polynomial_that_runs_wild_between_points(tmp_path):
    concrete = amreg.datasets.load("concrete")
    r = amreg.fit(
        "compressive_strength ~ poly(cement, 10) + poly(age, 10) + poly(water, 10)", concrete
    )
    r.save(tmp_path / "m")
    new = pd.DataFrame({"age": [28, 320, np.nan], "cement": 280, "water": 182}, index=[*"abc"])
    for model in (r, amreg.load(tmp_path / "m")):
        with warned(r"1 row, mostly because of poly\(age, 10\).*index b"):
            predicted = model.predict(new)
        table = model.augment(new)
        close(table[".fitted"], predicted)
        assert table[".unusual"].tolist() == [False, True, False] and ".resid" not in table


@pytest.mark.parametrize("options", [{}, {"method": "decay"}])
def test_the_training_rows_as_new_ones(df, options):
    r = amreg.fit("log(y) ~ x + g", df, **options)
    added = [".fitted", ".resid", ".hat"]
    close(r.augment(df)[added], r.augment()[added])
    lazy = r.augment(dd.from_pandas(df, npartitions=3)).compute()
    close(lazy[added], r.augment()[added])
    assert not lazy[".unusual"].any()


@pytest.mark.parametrize("rows", [50, 170])
@pytest.mark.parametrize(
    ("right", "order"), [("pca(x_001:x_100)", None), (". - water - protein", "pca")]
)
def test_spectra_off_the_components(rows, right, order):
    meats = amreg.datasets.load("meats").sample(frac=1, random_state=0)
    r = amreg.fit(f"fat ~ {right}", meats[:rows], order)
    spectra = meats.filter(like="x_")
    odd = pd.concat([spectra[:1] * 0, spectra[:1].assign(x_050=lambda d: d.x_050 + 0.05)])
    assert r.augment(odd)[".unusual"].all()
    assert r.augment(meats[170:])[".unusual"].mean() < 0.1


@pytest.mark.parametrize(("n", "p"), [(30, 2), (60, 25), (40, 34)])
@pytest.mark.filterwarnings("ignore:The residual degrees")
def test_ordinary_rows_are_seldom_flagged(n, p):
    x, y = correlated(n + 2000, p)
    assert amreg.fit_matrix(x[:n], y[:n]).augment(x[n:])[".unusual"].mean() < 0.005


def test_a_text_with_no_known_word(df):
    r = amreg.fit("y ~ words(g)", df)
    assert r.augment({"g": ["a b", "zzz", ""]})[".unusual"].tolist() == [False, True, True]


def test_large_bases_are_solved_and_not_inverted(df, monkeypatch):
    def found():
        r = amreg.fit("y ~ z + words(text) + g", df.assign(text=df.g + " " + df.k.astype(str)))
        return r.predict(interval="confidence")[:2], r.augment()[".hat"], r.tidy().iloc[:, 1:]

    monkeypatch.setattr("amreg.core.chains.large_chains._SMALL_SPARSE", 0)
    expected = found()
    monkeypatch.setattr("amreg.core.chains.basis._SMALL", 0)
    for ours, theirs in zip(found(), expected, strict=True):
        close(ours, theirs)
