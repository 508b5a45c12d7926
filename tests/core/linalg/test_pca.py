"""Principal components, dense and sparse, against an SVD of the rows."""

import numpy as np
import pytest
from helpers import close, correlated, printed, refused, same_fit, warned
from scipy import sparse

import amreg
from amreg.core.linalg import svd


@pytest.mark.parametrize(("n", "p", "k"), [(60, 8, None), (60, 8, 3), (30, 80, None), (30, 80, 5)])
@pytest.mark.parametrize("scale", [False, True])
def test_equals_a_fit_on_the_scores(n, p, k, scale):
    x, y = correlated(n, p)
    x = x * np.linspace(1, 5, p) + 10
    w = np.random.default_rng(1).uniform(0.5, 2, n)
    root, free = np.sqrt(w)[:, None], np.c_[np.ones(n), x[:, 2]]
    rest = np.delete(x, 2, axis=1)
    rest = rest - free @ np.linalg.lstsq(free * root, rest * root, rcond=None)[0]
    rest = rest / np.linalg.norm(rest * root, axis=0) if scale else rest
    _, singular, vt = np.linalg.svd(rest * root, full_matrices=False)
    kept = k or min(p - 1, (n - 2) // 2)
    expected = amreg.fit_matrix(np.c_[x[:, 2], rest @ vt[:kept].T], y, unshrunk=[0], weights=w)
    r = amreg.fit_matrix(x, y, amreg.pca(k, scale=scale), unshrunk=[2], weights=w)
    same_fit(r, expected)
    close(r.params.iloc[0] + x @ r.params.to_numpy()[1:], expected.fittedvalues)
    close(r.predict(x[:4]), expected.fittedvalues[:4])
    share = np.sum(singular[:kept] ** 2) / np.sum(singular**2)
    assert f"{kept} principal components" in printed(r.summary())
    assert f"{share:.1%}" in printed(r.summary())


def test_all_components_give_lms_least_squares(df):
    r, plain = (amreg.fit("y ~ x * g + z", df, order) for order in ("pca", None))
    close(r.ols.params, plain.ols.params)
    close(r.ols.bse, plain.ols.bse)


@pytest.mark.parametrize("scale", [False, True])
def test_constant_and_repeated_columns_add_no_component(df, scale):
    r = amreg.fit("y ~ x + z + I(x + 1e6) + one", df.assign(one=0.1), amreg.pca(9, scale=scale))
    assert r.components().index.tolist() == ["Intercept", "PC1", "PC2"]
    assert r.params["one"] == 0
    assert "span only 2 dimensions" in printed(r.summary())
    assert "9 components were asked for" in printed(r.summary())


def test_equal_components_tie_so_that_rounding_cannot_order_them(df):
    data = df.assign(g=list("abcdef") * 10)
    r = amreg.fit("y ~ g", data, "pca")
    assert r.components()["step"].tolist() == [0, 1, 1, 1, 1, 2]
    close(amreg.fit("y ~ g", data[::-1], "pca").params, r.params)


def test_wildly_different_spreads_are_noted(df):
    df["big"] = df.u * 1e5
    assert "differ widely in spread: big" in printed(amreg.fit("y ~ x + big", df, "pca").summary())
    assert "spread" not in printed(amreg.fit("y ~ x + big", df, amreg.pca(scale=True)).summary())


def test_bad_requests():
    for k in (0, 2.5, "3", True):
        with refused("k must be a whole number"):
            amreg.pca(k)
    with refused("no residual degrees"):
        amreg.fit_matrix(*correlated(10, 30), amreg.pca(20))


def counts(n, p):
    rng = np.random.default_rng(0)
    topics = rng.gamma(0.5, size=(n, 6)) @ (
        rng.random((6, p)) ** 8 * 0.1 / np.arange(1, 7)[:, None]
    )
    x = rng.poisson(topics * 8).astype(float)
    x[:, 3], x[:, 4] = 0, 1e7 + rng.normal(size=n)  # an empty column, and one far from zero
    return x, x[:, 5:] @ rng.normal(0, 0.2, p - 5) + rng.normal(size=n), rng.uniform(0.5, 2, n)


@pytest.mark.parametrize(("n", "p"), [(300, 90), (90, 300)])
@pytest.mark.parametrize(
    "options", [{}, {"unshrunk": [7], "method": "loo"}, {"intercept": False, "unshrunk": [4]}]
)
@pytest.mark.parametrize("scale", [False, True])
def test_sparse_equals_dense(monkeypatch, n, p, options, scale):
    monkeypatch.setattr("amreg.core.chains.large_chains._SMALL_SPARSE", 0)
    x, y, w = counts(n, p)
    dense, thin = (
        amreg.fit_matrix(m, y, amreg.pca(20, scale=scale), weights=w, **options)
        for m in (x, sparse.coo_matrix(x))
    )
    same_fit(thin, dense, 1e-6)
    close(thin.params[1:], dense.params[1:], 1e-6)
    close(thin.bse[1:], dense.bse[1:], 1e-4)


def test_sparse_rows_get_the_intervals_of_dense_ones():
    x, y, _ = counts(90, 300)
    x = np.delete(x, 4, axis=1)
    r = amreg.fit_matrix(x[:70], y[:70], amreg.pca(10), unshrunk=[7])
    close(
        r.predict(sparse.csr_array(x[70:]), interval="confidence"),
        r.predict(x[70:], interval="confidence"),
    )
    close(r.bse**2, np.diag(r.cov_params()))


def test_the_randomised_route_is_seeded_and_near_the_exact_one(monkeypatch):
    monkeypatch.setattr("amreg.core.chains.large_chains._SMALL_SPARSE", 0)
    x, y, _ = counts(600, 400)
    exact = amreg.fit_matrix(x, y, amreg.pca(4))
    monkeypatch.setattr(svd, "EXACT_SIDE", 10)
    first, second = (amreg.fit_matrix(sparse.csr_array(x), y, amreg.pca(4)) for _ in range(2))
    assert first.params.equals(second.params)
    close(first.fittedvalues, exact.fittedvalues, 0.02)


def test_sparse_in_column_order_and_left_as_it_was():
    x, y = correlated(50, 4)
    untidy = sparse.csr_matrix(
        (np.ravel(np.c_[x, x] / 2), np.tile(np.arange(4), 100), np.arange(51) * 8)
    )
    same_fit(amreg.fit_matrix(untidy, y, [2, 0]), amreg.fit_matrix(x, y, [2, 0]))
    assert untidy.nnz == 400


@pytest.mark.parametrize(("n", "p", "side"), [(300, 90, 4000), (90, 300, 4000), (300, 90, 10)])
def test_huge_columns_do_not_drown_the_sparse_ones(monkeypatch, n, p, side):
    monkeypatch.setattr("amreg.core.chains.large_chains._SMALL_SPARSE", 0)
    monkeypatch.setattr(svd, "EXACT_SIDE", side)
    x, y, w = counts(n, p)
    x[:, 0], x[:, 1] = w * 1e10, x[:, 1] * 1e5
    dense, thin = (amreg.fit_matrix(m, y, amreg.pca(8)) for m in (x, sparse.csr_array(x)))
    same_fit(thin, dense, 1e-5 if side > 10 else 0.05)


def test_a_column_named_like_a_component_stays_apart(df):
    r = amreg.fit("y ~ PC1 + x + z", df.assign(PC1=df.u), "pca", unshrunk="PC1")
    assert r.anova()["df"].tolist() == [1, 1, 1, 56]


def test_sparse_rows_that_break_an_alias_warn():
    x, y = correlated(30, 3)
    r = amreg.fit_matrix(sparse.csr_array(np.c_[x, 2 * x[:, 0]]), y)
    with warned("cannot determine the prediction in 1 row"):
        r.predict(sparse.csr_array([[1.0, 0, 0, 2], [1, 0, 0, 0]]))
