"""Counts whose variance is μ + μ²/θ, for a θ that is estimated unless it is given."""

from dataclasses import replace

import numpy as np
from scipy import special

from amreg.core.families.counts import Poisson
from amreg.core.families.family import Family
from amreg.core.matrix import Array

MOST_THETA = 1e6


class NegativeBinomial(Poisson):
    name = "negbinomial"
    theta: float
    labels = replace(Poisson.labels, figures=(*Poisson.labels.figures, "theta", "ols.theta"))

    def __init__(self, theta: float = 2.0, *, given: bool = False) -> None:
        self.finds_theta = not given
        self.theta = float(np.clip(theta, 1e-4, MOST_THETA))
        self.excess = 1 / self.theta

    def with_theta(self, theta: float) -> Family:
        return NegativeBinomial(theta)

    def variance(self, eta: Array) -> Array:
        mean = self.slope(eta)
        return mean * (1 + mean / self.theta)

    def variance_slope(self, eta: Array) -> Array:
        return 1 + 2 * self.mean(eta) / self.theta

    def deviance(self, y: Array, eta: Array) -> Array:
        theta = self.theta
        mean = self.slope(eta)
        # Written so, neither a huge count nor a huge θ costs any digits.
        of_y = np.log1p(theta / mean) - np.log1p(theta / np.where(y > 0, y, 1))
        return 2 * (y * of_y - theta * (np.log1p(y / theta) - np.log1p(mean / theta)))

    def curvature(self, y: Array, eta: Array) -> Array | None:
        mean = self.slope(eta)
        return self.theta * mean / (mean + self.theta) * (y + self.theta) / (mean + self.theta)

    def test_deviance(self, y: Array, eta: Array) -> Array:
        """Taken from Poisson's perfect fit, as its own is about 1 for any fit at its best θ."""
        theta = self.theta
        own = special.gammaln(y + theta) - special.gammaln(theta) - y * np.log(theta)
        own -= (y + theta) * np.log1p(y / theta)
        return self.deviance(y, eta) - 2 * (own + y)

    def theta_slope(self, y: Array, eta: Array) -> Array:
        theta = self.theta
        mean = self.mean(eta)
        steps = special.digamma(y + theta) - special.digamma(theta)
        return theta * (steps - np.log1p(mean / theta) + (mean - y) / (mean + theta))

    def overdispersion(self, ratio: float, binary: bool) -> str | None:
        return None

    def note(self, binary: bool) -> str | None:
        advice = (
            "Theta is at its upper limit, as the counts vary no more than Poisson counts would. "
            'family="poisson" gives the same fit.'
        )
        return advice if self.theta == MOST_THETA else None
