"""The decay rule against finite differences, a general optimiser and closed forms."""

import numpy as np
import pandas as pd
import pytest
from helpers import close, correlated, refused, warned
from scipy import optimize, stats
from scipy.interpolate import make_smoothing_spline

import amreg
from amreg.core.decay import newton, rule
from amreg.core.decay.likelihood import System
from amreg.core.decay.prior import ChainPrior
from amreg.core.decay.search import Mode, Posterior


def system(rows, orthogonal, others, seed=0):
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(rows, others))
    return System(orthogonal, z / np.linalg.norm(z, axis=0), rng.normal(size=rows) * 3)


SHAPES = [(20, 0, 7), (20, 5, 7), (9, 8, 0), (6, 0, 11), (6, 3, 11), (6, 6, 4)]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("size", [1e-6, 1, 1e4])
def test_the_evidence_is_that_of_the_marginal_normal(shape, size, capfd):
    found, (rows, orthogonal, others) = system(*shape), shape
    tau = size * np.exp(-np.arange(orthogonal + others) / 3)
    u, d, vt = np.linalg.svd(np.c_[np.eye(rows)[:, :orthogonal], found.z] * tau)
    squares = np.zeros(rows)
    squares[: len(d)] = d**2
    got = found.likelihood(tau, exact=True)
    assert got.log_det == pytest.approx(np.log1p(squares).sum(), abs=1e-8)
    close(got.q, ((found.y @ u) ** 2 / (1 + squares)).sum(), 1e-8)
    np.testing.assert_allclose(got.factor, d**2 / (1 + d**2) @ vt[: len(d)] ** 2, 1e-6)
    close(got.w, (d / (1 + d**2) * (found.y @ u)[: len(d)]) @ vt[: len(d)], 1e-7)
    assert capfd.readouterr() == ("", "")  # BLAS prints its complaints


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("rows", [None, 30])
def test_the_gradient_against_finite_differences(shape, rows):
    rng, k = np.random.default_rng(1), sum(shape[1:])
    chains = ChainPrior(np.arange(k) % 3, rng.uniform(0, 4, k), np.array([1, 2, 2]), np.zeros(3))
    at, loss = rng.uniform(0.2, 2, 8), Posterior(chains.prior, system(*shape), rows).loss
    steps = [[loss(at + h * e)[0] for h in (1e-5, -1e-5)] for e in np.eye(8)]
    close(loss(at)[1], np.diff(steps)[:, 0] / -2e-5, 1e-6)


@pytest.mark.parametrize("sigma2", [None, 0.8])
def test_the_optimum_against_a_general_optimiser(df, sigma2):
    """The rule is written out afresh here, on the n by n covariance of y."""
    r = amreg.fit("y ~ poly(x, 4) + z + g", df, method="decay", sigma2=sigma2)
    powers = np.linalg.qr(np.vander(df.x, 5, increasing=True))[0][:, 1:]
    parts = [df[["z"]].to_numpy(), pd.get_dummies(df.g).to_numpy(float)[:, 1:]]
    z = np.hstack([powers, *(np.linalg.qr(part - part.mean(axis=0))[0] for part in parts)])
    y, term = (df.y - df.y.mean()).to_numpy(), np.array([0, 0, 0, 0, 1, 2, 2])

    def covariance(p):
        log = p[0] - 2 * p[1] * np.log(term + 1) + p[2:5][term]
        log[:4] -= p[5] * 2 * np.log([1, 2, 3, 4])
        return np.eye(60) + (z * np.exp(log)) @ z.T

    def loss(p):
        q = y @ np.linalg.solve(covariance(p), y)
        misfit = 59 * np.log(q) if sigma2 is None else q / sigma2
        density = stats.norm.logpdf(p[[1, 5]], [0.5, 1], [0.5, 0.4]).sum()
        density += stats.t.logpdf(p[2:5], 4, scale=1.5).sum()
        return (np.linalg.slogdet(covariance(p))[1] + misfit) / 2 - density

    bounds = [(None, None), (0, None), *[(None, None)] * 3, (0, None)]
    best = optimize.minimize(loss, [3, 1, 0, 0, 0, 1], method="SLSQP", bounds=bounds, tol=1e-12).x
    resid = np.linalg.solve(covariance(best), y)
    close(r.resid, resid, 1e-5)
    close(r.sigma2, sigma2 or y @ resid / 59, 1e-5)
    hat = np.eye(60) - np.linalg.inv(covariance(best)) + 1 / 60
    close(r.augment()[".hat"], hat.diagonal(), 1e-5)
    close(r.edf, hat.trace(), 1e-5)
    band = r.predict(df, interval="confidence")
    reach = stats.t.ppf(0.975, 60 - r.edf) if sigma2 is None else stats.norm.ppf(0.975)
    # Intervals take α at its mode under a log prior that rises at 1.5, less a slight shift.
    up = np.eye(6)[0]
    rise = optimize.minimize_scalar(lambda h: loss(best + h * up) - 1.5 * h, (0, 1), tol=1e-9).x
    q = y @ np.linalg.solve(covariance(best + rise * up), y)
    rise += np.log(q / (y @ resid)) if sigma2 is None else 0
    wider = np.eye(60) - np.linalg.inv(covariance(best + (rise - 0.05) * up)) + 1 / 60
    close(band.upper - band.fit, reach * np.sqrt(r.sigma2 * wider.diagonal()), 1e-5)


@pytest.fixture
def hold(monkeypatch):
    """Take α as known, with every level 0 and every slope 1."""

    def at(alpha):
        monkeypatch.setattr(rule, "modes", lambda p, _: [Mode(p.prior.at(alpha=alpha), 0, True)])
        monkeypatch.setattr(Posterior, "widening", lambda *_: 1.0)

    return at


@pytest.mark.parametrize(("n", "p"), [(50, 8), (20, 45)])
def test_components_with_a_slope_of_one_are_ridge(hold, n, p):
    hold(5)
    x, y = correlated(n, p)
    r = amreg.fit_matrix(x, y, "pca", method="decay")
    x = x - x.mean(axis=0)
    precision = x.T @ x + np.linalg.norm(x, 2) ** 2 / np.exp(5) * np.eye(p)
    close(r.params[1:], np.linalg.solve(precision, x.T @ y))
    close(r.cov_params().iloc[1:, 1:], r.sigma2 * np.linalg.inv(precision))


def test_a_curve_with_a_slope_of_one_is_a_smoothing_spline(hold, monkeypatch):
    monkeypatch.setattr(
        "amreg.core.chains.directions._FIRST_WIGGLE", 30.0
    )  # so the line is unshrunk
    hold(34)
    rng = np.random.default_rng(0)
    x, w = np.sort(rng.uniform(0, 6, 25)), rng.uniform(0.5, 2, 25)
    y, grid = np.sin(x) + rng.normal(size=25) / 4, np.linspace(x[0], x[-1], 50)
    r = amreg.fit("y ~ s(x, k=24)", {"x": x, "y": y}, weights=w)

    def spline(log_penalty, values=y):
        return make_smoothing_spline(x, values, w, np.exp(log_penalty))

    def edf(log_penalty):
        return sum(spline(log_penalty, unit)(x) @ unit for unit in np.eye(25))

    penalty = optimize.brentq(lambda at: edf(at) - r.edf, -9, 9)
    assert 3 < r.edf < 12
    close(r.predict({"x": grid}), spline(penalty)(grid), 1e-7)


FORMULA = "y ~ s(x) + g * z + pca(u, w) + s(u, 5, by=b)"


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d.assign(x=1e6 * d.x + 1e7, z=d.z / 1e5, u=d.u * 50, w=d.w * 50),
        lambda d: d.sample(frac=1, random_state=0),
        lambda d: d.assign(g=pd.Categorical(d.g, ["c", "a", "b"]), b=~d.b),
    ],
    ids=["units", "row order", "reference levels"],
)
def test_invariance(df, change):
    r, other = amreg.fit(FORMULA, df), amreg.fit(FORMULA, change(df))
    close(other.fittedvalues.sort_index(), r.fittedvalues, 1e-5)
    close(other.blocks()["factor"], r.blocks()["factor"], 1e-4)


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_the_responses_units(df, scale):
    r = amreg.fit(FORMULA, df.assign(y=df.y * scale))
    close(r.fittedvalues / scale, amreg.fit(FORMULA, df).fittedvalues, 1e-5)


def test_weights_and_offsets(df):
    df.loc[:9, "w"] = 0
    r = amreg.fit("y ~ poly(x, 3, raw=TRUE) + g + offset(u)", df, weights="w", method="decay")
    rest = df[10:].assign(w=df.w * 7)
    other = amreg.fit("I(y - u) ~ poly(x, 3, raw=TRUE) + g", rest, weights="w", method="decay")
    close(r.params, other.params, 1e-5)
    close(7 * r.sigma2, other.sigma2, 1e-5)


def test_the_tables_agree(df):
    r = amreg.fit("y ~ s(x) + g + z + k", df, ["g", ("s(x)", "z")], unshrunk="k")
    table, blocks = r.components(), r.blocks()
    assert blocks["terms"].tolist() == ["g", "s(x)", "z"] and blocks["size"].tolist() == [2, 12, 1]
    close(r.edf, 2 + blocks["size"] @ blocks["factor"])
    assert table.query("term == 's(x)'")["prior_variance"].is_monotonic_decreasing
    plain = amreg.fit("y ~ k + g + s(x) + z", df, unshrunk=["k", "g", "s(x)", "z"])
    close(r.anova().iloc[:, :5], plain.anova().iloc[:, :5])
    close(r.ols.params, plain.params[r.params.index])
    close(r.glance()["r.squared"], [1 - r.resid.var() / df.y.var()])
    with refused("order_test.*mmle"):
        r.order_test()


def test_one_orthonormal_chain_has_the_papers_effects_and_factors(df):
    r, paper = (amreg.fit("y ~ poly(x, 5)", df, method=m) for m in ("decay", "mmle"))
    table = r.components()[1:]
    close(table["effect"], paper.components()["effect"][1:])
    close(table["factor"], table["prior_variance"] / (table["prior_variance"] + r.sigma2))


def test_the_data_can_overrule_the_order(df):
    factor = amreg.fit("y ~ u + w + x", df, method="decay").blocks().set_index("terms")["factor"]
    assert factor["x"] > 0.95 and factor["x"] > factor["u"]


def test_only_unshrunk_columns_are_aliased(df):
    data = df.assign(z2=df.z, k2=df.k, one=1.0)
    r = amreg.fit("y ~ k + k2 + z + z2 + one + x + s(x)", data, [("z", "z2")], unshrunk=["k", "k2"])
    assert r.params.isna().pipe(lambda s: s[s].index.tolist()) == ["k2"]
    close(r.params["z"], r.params["z2"], 1e-5)
    assert r.params["one"] == 0 and "add nothing" in str(r.summary())
    close(r.predict(data), r.fittedvalues)


def test_more_plain_columns_than_rows():
    x, y = correlated(230, 60, noise=0.5)
    r = amreg.fit_matrix(x[:30], y[:30], method="decay")
    assert np.mean((r.predict(x[30:]) - y[30:]) ** 2) < 0.1 * y.var()
    assert r.bse.notna().all() and r.ols.params.isna().all() and r.df_resid == 0
    with refused("no unique fit"):
        r.anova()


def test_perfect_and_constant_responses(df):
    with warned("perfect"):
        r = amreg.fit("y ~ s(x) + z", df.assign(y=3 * df.x - df.z))
    close(r.fittedvalues, 3 * df.x - df.z, 1e-9)
    with warned("constant"):
        r = amreg.fit("y ~ s(x) + z", df.assign(y=0.1))
    close(r.fittedvalues, np.full(60, 0.1))


def test_a_nearly_perfect_fit_keeps_its_noise(df):
    r = amreg.fit("y ~ s(x) + z", df.assign(y=3 * df.x - df.z + 1e-9 * df.u))
    assert r.sigma2 == pytest.approx(1e-18 * df.u.var(), rel=0.3)


def test_no_convergence_is_said(df, monkeypatch):
    monkeypatch.setattr(newton, "MAX_STEPS", 1)
    with warned("did not converge"):
        amreg.fit(FORMULA, df)


def test_copies_of_rows_do_not_make_a_wide_fit_interpolate():
    x, y = correlated(230, 60)
    rows = np.r_[:30, :4]
    r = amreg.fit_matrix(x[rows], y[rows], "pca", method="decay")
    weighted = amreg.fit_matrix(x[:30], y[:30], "pca", weights=np.bincount(rows), method="decay")
    close(
        r.predict(x[30:], interval="confidence"),
        weighted.predict(x[30:], interval="confidence"),
        1e-5,
    )
    assert r.nobs == 34
