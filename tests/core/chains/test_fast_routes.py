"""The routes for very wide data and for many levels give what the ordinary route gives."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import close, same_fit

import amreg
from amreg.core.chains import basis, large_chains
from amreg.core.linalg import qr, svd
from amreg.design import formula_spec


def spectra(smoothings):
    """Thirty rows of 150 columns. Each smoothing makes them worse conditioned."""
    rng = np.random.default_rng(smoothings)
    x = rng.normal(size=(36, 150))
    for _ in range(smoothings):
        x = x.cumsum(axis=1)
    data = pd.DataFrame(x + 3).add_prefix("x")
    data["z"], data["w"] = rng.normal(size=36), rng.uniform(0.5, 2, 36)
    data["y"] = x[:, 40] / x[:, 40].std() + data.z + 0.3 * rng.normal(size=36)
    data["x7"], data["x9"] = 1.0, data.x8
    return data[:30], data[30:]


@pytest.mark.parametrize("smoothings", [0, 1, 3])
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ . - w", {"order": "pca"}),
        ("y ~ . - w - 1", {"order": "pca"}),
        ("y ~ . - w", {"order": amreg.pca(scale=True), "unshrunk": ["z"], "weights": "w"}),
        ("y ~ pca(.) - w - z", {}),
        ("y ~ z + pca(., scale=TRUE) - w", {"weights": "w"}),
        ("y ~ pca(., k=5) + s(z) - w", {}),
    ],
)
def test_wide_data_from_its_short_side(formula, options, smoothings, monkeypatch):
    data, new = spectra(smoothings)
    usual, calls, decompose = amreg.fit(formula, data, **options), [], svd.decompose_wide
    monkeypatch.setattr(large_chains, "_SMALL_WIDE", 0)
    monkeypatch.setattr(svd, "decompose_wide", lambda *args: calls.append(1) or decompose(*args))
    fast = amreg.fit(formula, data, **options)
    assert calls
    same_fit(fast, usual, 1e-4)  # the decay rule ends a search
    close(fast.params, usual.params, 1e-4)
    close(fast.bse, usual.bse, 1e-4)
    with warnings.catch_warnings(action="ignore", category=amreg.AmregWarning):
        close(*(r.predict(new, interval="prediction") for r in (fast, usual)), 1e-4)


@pytest.mark.parametrize("condition", [1e2, 1e4, 1e7, 1e9, 1e12])
def test_wide_data_loses_only_the_digits_that_its_condition_costs(condition, monkeypatch):
    rng = np.random.default_rng(0)
    left = np.linalg.qr(np.c_[np.ones(30), rng.normal(size=(30, 29))])[0][:, 1:]  # centred
    right = np.linalg.qr(rng.normal(size=(400, 29)))[0]
    singular = np.geomspace(1, 1 / condition, 29)
    a = np.asfortranarray(left * singular @ right.T)
    y = left @ rng.normal(size=29)
    if condition <= 1e7:
        monkeypatch.setattr(svd, "_by_reflections", None)
    found = svd.decompose_wide(a, np.linalg.norm(a, axis=0), y, 29)[0]
    allowed = max(1e-11, 1e-15 * condition)
    solved = right @ (left.T @ y / singular)
    error = found.vectors @ (found.effects / found.singular) - solved
    assert np.abs(found.singular / singular - 1).max() < allowed
    assert np.linalg.norm(error) < allowed * np.linalg.norm(solved)
    assert np.abs(found.vectors.T @ found.vectors - np.eye(29)).max() < 1e-11


def test_wide_data_with_repeated_rows(monkeypatch):
    data = spectra(0)[0]
    data = pd.concat([data, data[:4].assign(y=data.y[:4] + 1)], ignore_index=True)
    usual = amreg.fit("y ~ . - w", data, "pca")
    monkeypatch.setattr(large_chains, "_SMALL_WIDE", 0)
    same_fit(amreg.fit("y ~ . - w", data, "pca"), usual, 1e-8)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x + g", {}),
        ("y ~ g + x - 1", {"weights": "w"}),
        ("y ~ x * g + factor(k):g", {}),
        ("y ~ x + g + z", {"order": "pca"}),
        ("y ~ g + s(x)", {"unshrunk": ["g"]}),
        ("k ~ g + x", {"family": "poisson"}),
    ],
)
def test_sparse_dummies_equal_dense_ones(formula, options, df, monkeypatch):
    df.loc[3, "g"] = None
    with warnings.catch_warnings(action="ignore", category=amreg.AmregWarning):
        usual = amreg.fit(formula, df, **options)
        expected = usual.predict(df, interval="confidence")
        monkeypatch.setattr(formula_spec, "_MANY_LEVELS", 1)
        fast = amreg.fit(formula, df, **options)
        close(fast.predict(df, interval="confidence"), expected, 1e-5)
    same_fit(fast, usual, 1e-5)
    close(fast.ols.params, usual.ols.params, 1e-7)


def test_many_levels_give_the_group_means():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": rng.integers(300, size=3000).astype(str), "y": rng.normal(size=3000)})
    data["g"] = "g" + data.g
    r = amreg.fit("y ~ g - 1", data, unshrunk=["g"])
    close(r.params, data.groupby("g").y.mean())


@pytest.mark.parametrize("formula", ["y ~ x + g", "y ~ g + x - 1"])
def test_many_levels_with_weights_by_sparse_cross_products(formula, monkeypatch):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": rng.integers(120, size=1500), "x": rng.normal(size=1500) + 3})
    data = data.assign(y=10 + data.x + rng.normal(size=1500), w=rng.uniform(0.2, 5, 1500))
    data["g"] = pd.Categorical(data.g)
    monkeypatch.setattr(qr, "householder", None)  # so that it cannot fall back
    r = amreg.fit(formula, data, weights="w")
    x = np.c_[pd.get_dummies(data.g), data.x].astype(float) * np.sqrt(data[["w"]].to_numpy())
    expected = np.linalg.lstsq(x, data.y * np.sqrt(data.w), rcond=None)[0]
    close(r.ols.params["x"], expected[-1])
    close(r.ols.params.iloc[0], expected[0])


@pytest.mark.parametrize("formula", ["y ~ z + pca(.) - w", "y ~ pca(., k=9) + s(z) - w"])
def test_errors_without_forming_the_inverse(formula, monkeypatch):
    data, new = spectra(1)
    options = {"weights": "w", "unshrunk": "z" if "+ pca" in formula else ()}
    usual = amreg.fit(formula, data, **options)
    expected = usual.bse[:3], usual.augment(new)[".hat"]
    monkeypatch.setattr(basis, "_SMALL", 0)
    monkeypatch.setattr(basis.Basis, "_diagonal", property(lambda _: slice(1, 2)))
    fast = amreg.fit(formula, data, **options)
    close(fast.bse[:3], expected[0])
    close(fast.augment(new)[".hat"], expected[1])


def test_a_large_text_without_forming_its_scores(monkeypatch):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"z": rng.normal(size=80), "w": rng.uniform(0.2, 5, 80)})
    data["text"] = [" ".join(rng.choice([*"abcdefghijkl"], 4)) for _ in data.z]
    data["y"] = 3 + data.z + data.text.str.count("a") + rng.normal(size=80)
    usual = amreg.fit("y ~ z + words(text)", data, weights="w")
    monkeypatch.setattr(large_chains, "_SMALL_SPARSE", 0)
    monkeypatch.setattr("amreg.fitting.fitter.qr.triangulate", None)
    same_fit(amreg.fit("y ~ z + words(text)", data, weights="w"), usual, 1e-5)


@pytest.mark.parametrize("order", ["C", "F"])
def test_long_columns_are_checked_for_gaps_a_stretch_at_a_time(order, monkeypatch):
    monkeypatch.setattr("amreg.data.table.SMALL", 0)
    values = np.array(np.random.default_rng(0).normal(size=(5001, 10)), order=order)
    values[4500, 3] = np.nan
    data = pd.DataFrame(values, copy=False).add_prefix("x")
    same_fit(amreg.fit("x0 ~ .", data), amreg.fit("x0 ~ .", data.dropna()))
