"""How a response's mean and variance follow from the linear predictor."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from amreg.core.matrix import Array

FamilyName = Literal["gaussian", "binomial", "poisson", "quasipoisson"]


@dataclass(frozen=True)
class Family:
    """The Gaussian family, whose link is the identity. The others use their canonical links."""

    link_name: str = "identity"
    dispersion: float | None = None  # None if it is estimated

    def mean(self, eta: Array) -> Array:
        return eta

    def variance(self, eta: Array) -> Array:
        """The variance at a dispersion of 1, which is also the slope of the mean."""
        return np.ones(len(eta))

    def variance_slope(self, eta: Array) -> Array:
        """The derivative of that variance in the mean."""
        return np.zeros(len(eta))

    def deviance(self, y: Array, eta: Array) -> Array:
        """Each row's, at weight 1."""
        return (y - eta) ** 2

    def start(self, y: Array) -> Array:
        """A linear predictor close to the data."""
        return y

    def working(self, y: Array, eta: Array) -> tuple[Array, Array]:
        """The working residual of reweighted least squares, and its weight."""
        variance = self.variance(eta)
        return (y - self.mean(eta)) / variance, variance

    def residuals(self, y: Array, eta: Array, weights: Array | None) -> Array:
        """Deviance residuals."""
        deviance = self.deviance(y, eta) * (1 if weights is None else weights)
        return np.sign(y - self.mean(eta)) * np.sqrt(np.maximum(deviance, 0))


class _Binomial(Family):
    def mean(self, eta: Array) -> Array:
        return special.expit(eta)

    def variance(self, eta: Array) -> Array:
        return np.maximum(special.expit(eta) * special.expit(-eta), 1e-14)

    def variance_slope(self, eta: Array) -> Array:
        return -np.tanh(eta / 2)

    def deviance(self, y: Array, eta: Array) -> Array:
        best = special.xlogy(y, y) + special.xlogy(1 - y, 1 - y)
        return 2 * (best - y * special.log_expit(eta) - (1 - y) * special.log_expit(-eta))

    def start(self, y: Array) -> Array:
        return special.logit((y + 0.5) / 2)


class _Poisson(Family):
    def mean(self, eta: Array) -> Array:
        return np.exp(np.minimum(eta, 200))

    def variance(self, eta: Array) -> Array:
        return np.maximum(self.mean(eta), 1e-100)

    def variance_slope(self, eta: Array) -> Array:
        return np.ones(len(eta))

    def deviance(self, y: Array, eta: Array) -> Array:
        return 2 * (special.xlogy(y, y) - y * eta - y + self.mean(eta))

    def start(self, y: Array) -> Array:
        return np.log(y + 0.1)


FAMILIES: dict[FamilyName, Family] = {
    "gaussian": Family(),
    "binomial": _Binomial("logit", 1.0),
    "poisson": _Poisson("log", 1.0),
    "quasipoisson": _Poisson("log"),
}


def count_shape(mean: Array, variance: Array) -> tuple[Array, Array]:
    """The n and p of the negative binomial with these moments, or else of a near-Poisson one."""
    mean = np.clip(mean, 1e-100, 1e15)
    p = np.clip(mean / np.maximum(variance, mean), 1e-12, 1 - 1e-7)
    return mean * p / (1 - p), p
