"""A positive number whose standard deviation is in proportion to its mean."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from amreg.core.families.family import Family, Noise, Response
from amreg.core.inference.covariance import Covariance
from amreg.core.linalg.matrix import Array, Matrix
from amreg.errors import AmregError

_TINY = 1e-10  # a squared coefficient of variation that is as good as 0


class Gamma(Family):
    name = "gamma"
    link_name = "log"

    def link(self, mean: Array) -> Array:
        return np.log(np.maximum(mean, 1e-150))

    def mean(self, eta: Array) -> Array:
        return np.exp(np.clip(eta, -345, 345))

    slope = mean

    def variance(self, eta: Array) -> Array:
        return self.mean(eta) ** 2

    def variance_slope(self, eta: Array) -> Array:
        return 2 * self.mean(eta)

    def deviance(self, y: Array, eta: Array) -> Array:
        gap = np.minimum(np.log(y) - eta, 345)
        return 2 * (np.expm1(gap) - gap)

    def curvature(self, y: Array, eta: Array) -> Array | None:
        return y / self.mean(eta)

    def check(self, response: Response, name: str) -> Iterator[str]:
        if response.low <= 0:
            raise AmregError(
                f"The response {name} has the value {response.low:g}, and a gamma response is "
                'above 0. For amounts that may be 0 use family="quasipoisson".'
            )
        if response.low == response.high:
            raise AmregError(f"The response {name} is the same in every row. Check the column.")
        return iter(())

    def limits(
        self, covariance: Covariance, x: Matrix, eta: Array, noise: Noise, level: float
    ) -> Array:
        """A new row over its estimated mean is a ratio of two gamma variables, and so has an F."""
        tail = special.ndtr(-covariance.quantile(level))  # which allows for the dispersion's error
        of_row = 2 * noise.weights / max(noise.dispersion, _TINY)
        of_mean = 2 / np.clip(covariance.prediction_sd(x) ** 2, _TINY, 4)
        return self.mean(eta) * [special.fdtri(of_row, of_mean, at) for at in (tail, 1 - tail)]

    def draw(self, rng: np.random.Generator, eta: Array, noise: Noise, stretch: Array) -> Array:
        spread = np.maximum(noise.dispersion * stretch**2 / noise.weights, _TINY)
        return self.mean(eta) * rng.gamma(1 / spread, spread)
