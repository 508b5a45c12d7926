"""Links, and what any family makes of one."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

import amreg
from amreg.core.families import FAMILIES
from amreg.core.families.binomial import Binomial
from amreg.core.families.links import Link

ETA = np.linspace(-3, 3, 7)


class Probit(Link):
    name = "probit"
    units = "probits"
    quantity = "the probit"

    def __call__(self, mean):
        return special.ndtri(np.clip(mean, 1e-12, 1 - 1e-12))

    def mean(self, eta):
        return special.ndtr(eta)

    def slope(self, eta):
        return np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi)

    def bend(self, eta):
        return -eta


class WithProbit(Binomial):
    link = Probit()


def derivative(function):
    return (function(ETA + 1e-5) - function(ETA - 1e-5)) / 2e-5


@pytest.mark.parametrize("family", [*FAMILIES.values(), WithProbit()], ids=lambda f: f.name)
def test_a_familys_derivatives_are_those_of_its_mean_and_deviance(family):
    link = family.link
    y = np.full(len(ETA), 0.3)
    assert_allclose(link(link.mean(ETA)), ETA, atol=1e-10)
    assert_allclose(link.slope(ETA), derivative(link.mean), rtol=1e-6)
    assert_allclose(link.bend(ETA), derivative(lambda eta: np.log(link.slope(eta))), atol=1e-7)

    def score(eta):
        return np.prod(family.working(y, eta), axis=0)

    assert_allclose(-2 * score(ETA), derivative(lambda eta: family.deviance(y, eta)), rtol=1e-6)
    curvature = family.curvature(y, ETA)
    observed = family.working(y, ETA)[1] * (1 if curvature is None else curvature)
    assert_allclose(observed, -derivative(score), rtol=1e-6)


def test_a_new_link_is_one_class(monkeypatch):
    monkeypatch.setitem(FAMILIES, "binomial", WithProbit())
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(300, 2)), columns=["a", "b"])
    data["y"] = data.a + rng.normal(size=300) > 0.3
    x = np.column_stack([np.ones(300), data.a, data.b]) * np.where(data[["y"]], 1, -1)
    best = optimize.minimize(lambda beta: -special.log_ndtr(x @ beta).sum(), np.zeros(3))
    fit = amreg.fit("y ~ a + b", data, family="binomial")
    assert_allclose(fit.ols.params, best.x, atol=1e-5)
    assert "probit link" in str(fit.summary()) and "In probits" in str(fit.summary())
