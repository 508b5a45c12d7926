"""A new family is one class: nothing takes it for counts, or its link for the canonical one."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import close, printed, refused
from scipy import stats

import amreg
from amreg.core.families import FAMILIES, Family
from amreg.errors import AmregError


class Trial(Family):
    """A gamma response with the log link."""

    name, link_name = "trial", "log"
    link, mean, slope = (staticmethod(f) for f in (np.log, np.exp, np.exp))

    def variance(self, eta):
        return np.exp(2 * eta)

    def variance_slope(self, eta):
        return 2 * np.exp(eta)

    def deviance(self, y, eta):
        return 2 * (eta - np.log(y) + y / np.exp(eta) - 1)

    def check(self, response, name):
        if response.low <= 0:
            raise AmregError(f"{name} must be positive.")
        return iter(())

    def limits(self, covariance, x, eta, noise, level):
        shape = noise.weights / noise.dispersion
        return np.array(stats.gamma.interval(level, shape, scale=np.exp(eta) / shape))

    def draw(self, rng, eta, noise, stretch):
        return rng.gamma(1 / noise.dispersion, np.exp(eta) * noise.dispersion)


@pytest.fixture
def data(df, monkeypatch):
    monkeypatch.setitem(FAMILIES, "trial", Trial())
    return df.assign(y=np.random.default_rng(0).gamma(5, np.exp(df.z / 2) / 5000))


def test_it_is_fitted_and_tested_as_statsmodels_would(data):
    r = amreg.fit("y ~ z + g", data, family="trial")
    gamma = sm.families.Gamma(sm.families.links.Log())
    expected = smf.glm("y ~ z + g", data, family=gamma).fit(tol=1e-13)
    close(r.ols.params, expected.params[["Intercept", "z", "g[T.b]", "g[T.c]"]], 1e-7)
    close(r.ols.bse["z"], expected.bse["z"], 1e-6)
    assert r.terms()["p.value"][0] < 1e-6 and r.terms()["p.value"][1] > 0.01


def test_all_else_works_through_its_own_methods(data, tmp_path, close_figures):
    r = amreg.fit("y ~ s(z) + lags(log(y), 1)", data, family="trial")
    limits = r.predict(data, interval="prediction")[1:]
    assert data.y[1:].between(limits.lower, limits.upper).mean() > 0.9 and limits.upper.max() < 0.1
    assert r.forecast(1, {"z": [0]}).eval("0 < lower < fit < upper < 0.1").all()
    assert "trial, log link" in printed(r.summary()) and "count" not in printed(r.summary())
    r.save(tmp_path / "m")
    r.report(tmp_path / "m.html")
    close(amreg.load(tmp_path / "m").predict(data), r.predict(data))
    assert amreg.compare("y ~ z", data, cv=3, family="trial").table.index[-1] == "the mean alone"
    with refused("must be positive"):
        amreg.fit("z ~ x", data, family="trial")


def test_quasibinomial_estimates_the_dispersion(df):
    df["s"] = np.random.default_rng(0).binomial(40, np.random.default_rng(1).beta(3, 3, 60))
    r = amreg.fit("cbind(s, 40 - s) ~ z + g", df, family="quasibinomial")
    plain = amreg.fit("cbind(s, 40 - s) ~ z + g", df, family="binomial").ols
    expected = smf.glm("I(s / 40) ~ z + g", df, family=sm.families.Binomial()).fit(tol=1e-13)
    dispersion = 40 * expected.pearson_chi2 / expected.df_resid
    close(r.ols.params, plain.params, 1e-7)
    close(r.ols.bse, plain.bse * dispersion**0.5, 1e-6)
    assert r.sigma2 == pytest.approx(dispersion, rel=0.1) and "Use family" not in printed(
        r.summary()
    )
