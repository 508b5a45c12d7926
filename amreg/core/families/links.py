"""Links between a mean and its linear predictor, η. A new link is one class here."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from amreg.core.linalg.matrix import Array


class Link(ABC):
    """A link may replace the last three methods by forms that keep more digits."""

    name: str
    units: str  # what the coefficients are in; empty if in the response's own
    quantity: str  # what η is. "{y}" stands for the response

    @abstractmethod
    def __call__(self, mean: Array) -> Array:
        """η, which is finite even for a mean at the edge of its range."""

    @abstractmethod
    def mean(self, eta: Array) -> Array: ...

    @abstractmethod
    def slope(self, eta: Array) -> Array:
        """The derivative of the mean in η, which is never 0."""

    @abstractmethod
    def bend(self, eta: Array) -> Array | float:
        """The derivative in η of the log of that slope."""

    def complement(self, eta: Array) -> Array:
        return 1 - self.mean(eta)

    def log_mean(self, eta: Array) -> Array:
        return np.log(self.mean(eta))

    def log_complement(self, eta: Array) -> Array:
        return np.log(self.complement(eta))


class Identity(Link):
    name = "identity"
    units = ""
    quantity = "{y}"

    def __call__(self, mean: Array) -> Array:
        return mean

    def mean(self, eta: Array) -> Array:
        return eta

    def slope(self, eta: Array) -> Array:
        return np.ones(len(eta))

    def bend(self, eta: Array) -> float:
        return 0.0


@dataclass(frozen=True)
class Log(Link):
    least: float  # the mean that stands for 0
    reach: float  # η is held within this of 0, so that nothing overflows

    name = "log"
    units = "logs of the mean"
    quantity = "the log of the mean"

    def __call__(self, mean: Array) -> Array:
        return np.log(np.maximum(mean, self.least))

    def mean(self, eta: Array) -> Array:
        return np.exp(np.clip(eta, -self.reach, self.reach))

    slope = mean

    def bend(self, eta: Array) -> float:
        return 1.0

    def log_mean(self, eta: Array) -> Array:
        return eta


class Logit(Link):
    name = "logit"
    units = "log-odds"
    quantity = "log-odds"

    def __call__(self, mean: Array) -> Array:
        return special.logit(np.clip(mean, 1e-12, 1 - 1e-12))

    def mean(self, eta: Array) -> Array:
        return special.expit(eta)

    def slope(self, eta: Array) -> Array:
        return np.maximum(special.expit(eta) * special.expit(-eta), 1e-14)

    def bend(self, eta: Array) -> Array:
        return -np.tanh(eta / 2)

    def complement(self, eta: Array) -> Array:
        return special.expit(-eta)

    def log_mean(self, eta: Array) -> Array:
        return special.log_expit(eta)

    def log_complement(self, eta: Array) -> Array:
        return special.log_expit(-eta)
