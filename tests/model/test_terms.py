"""terms() against statsmodels, and the size of its test."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import close, correlated, printed
from scipy import special, stats
from statsmodels.stats.anova import anova_lm

import amreg


@pytest.mark.parametrize("options", [{}, {"method": "loo"}, {"method": "decay"}, {"unshrunk": "u"}])
def test_the_tests_are_of_type_two(df, options):
    formula = "y ~ x + g * z + u"
    table = amreg.fit(formula, df, weights="w", **options).terms().set_index("term")
    expected = anova_lm(smf.wls(formula, df, weights=df.w).fit(), typ=2)[:-1]
    np.testing.assert_allclose(table["p.value"][expected.index], expected["PR(>F)"], 1e-7)
    close(table["size"][expected.index], expected["df"])


@pytest.mark.parametrize(
    "options", [{}, {"method": "decay"}, {"order": "pca"}, {"order": "pca", "method": "decay"}]
)
def test_importance_is_the_spread_of_a_terms_part(df, options, tmp_path):
    r = amreg.fit("y ~ x + g + z", df, **options)
    parts = [
        df.x * r.params["x"],
        df.g.map({"a": 0, "b": r.params["g[b]"], "c": r.params["g[c]"]}),
        df.z * r.params["z"],
    ]
    table = r.terms()
    close(table["importance"], [part.std() for part in parts])
    close(table["edf"].sum(), r.edf - 1)
    np.testing.assert_allclose(
        table["p.value"], amreg.fit("y ~ x + g + z", df).terms()["p.value"], 1e-6
    )
    r.save(tmp_path / "light", intervals=False)
    close(amreg.load(tmp_path / "light").terms()["importance"], table["importance"])


def test_a_familys_importance_is_on_the_link_scale(df):
    r = amreg.fit("b ~ s(x)", df, family="binomial")
    close(r.terms()["importance"], [r.predict(scale="link").std()])


def test_a_large_term_is_tested_from_the_others(df):
    table = amreg.fit("y ~ z + s(x)", df).terms()
    close(
        table["p.value"][1:] * 1e9, amreg.fit("y ~ z + s(x)", df).anova()["PR(>F)"][1:2] * 1e9, 1e-6
    )


def test_no_valid_test_gives_nan(df):
    def untested(formula, data=df):
        table = amreg.fit(formula, data).terms()
        return table["term"][table["p.value"].isna()].tolist()

    assert untested("y ~ x + z + u + I(x + z)") == ["x", "z", "I(x + z)"]
    assert untested("y ~ x + s(x) + z") == ["x"]
    assert untested("y ~ s(x, 3, by=b)") == ["b"]
    x, y = correlated(20, 30)
    assert untested("y ~ pca(.)", pd.DataFrame(x).assign(y=y)) == ["pca(.)"]


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.slow
def test_a_useless_term_is_seldom_rejected(family):
    rejected = []
    for seed in range(100):
        rng, data = (
            np.random.default_rng(seed),
            pd.DataFrame(correlated(150, 3, seed)[0], columns=[*"abc"]),
        )
        mean = np.sin(data.a) + data.c
        data["y"] = (
            mean + rng.normal(size=150)
            if family == "gaussian"
            else rng.binomial(1, special.expit(mean))
        )
        rejected.append(
            amreg.fit("y ~ s(a, 5) + s(b, 5) + c", data, family=family).terms()["p.value"] < 0.05
        )
    assert np.mean(rejected, axis=0)[1] <= 0.1 and np.mean(rejected, axis=0)[2] > 0.8


def test_the_summary_leads_with_wide_terms_and_leaves_splines_out(df):
    r = amreg.fit("y ~ ns(x, 3) + s(u) + z", df)
    for text in (printed(r.summary()), r.summary().to_latex()):
        assert text.index("Importance") < text.index("Coefficients") < text.index("Fit")
    assert "s(u)[1]" not in printed(r.summary()) and "ns(x, 3)[1]" not in printed(r.summary())
    assert "s(u)[1]" in printed(r.summary(max_rows=None))
    assert "Importance" not in printed(amreg.fit("y ~ x + g", df).summary())


def test_counts_are_tested_against_fletchers_dispersion(df):
    df["y"] = np.random.default_rng(0).negative_binomial(np.exp(df.x / df.x.std()), 1 / 3)
    r = amreg.fit("y ~ x + z", df, family="quasipoisson")
    mu = r.fittedvalues
    resid = (df.y - mu) / mu
    dispersion = (mu * resid**2).sum() / (r.nobs - r.edf) / (1 + resid.mean())
    step = smf.wls("working ~ x + z", df.assign(working=np.log(mu) + resid), weights=mu).fit()
    f = step.tvalues[1:] ** 2 * step.scale / dispersion
    np.testing.assert_allclose(r.terms()["p.value"], stats.f.sf(f, 1, step.df_resid), 1e-7)
    plain = amreg.fit("y ~ x + z", df, family="quasipoisson", unshrunk=["x", "z"])
    np.testing.assert_allclose(plain.terms()["p.value"], plain.ols.tidy()["p.value"][1:], 1e-6)
