"""The distribution of what is predicted. All limits of predictions and forecasts come from it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from amreg.core.families.family import Noise
from amreg.core.inference.covariance import Covariance
from amreg.core.linalg.matrix import Array, Matrix
from amreg.model.model import Model


class Predictive(ABC):
    """A distribution for each of some rows."""

    @abstractmethod
    def quantiles(self, probabilities: Array) -> Array:
        """The first axis runs over the probabilities."""

    def limits(self, level: float) -> Array:
        """The lower and the upper ones."""
        return self.quantiles(np.array([1 - level, 1 + level]) / 2)


@dataclass(frozen=True)
class NewRows(Predictive):
    """New observations: the family's noise, about a linear predictor that has its own error."""

    model: Model
    x: Matrix
    eta: Array
    weights: Array

    @property
    def noise(self) -> Noise:
        model = self.model
        weights = self.weights / model.spec.noise_shares(self.x)
        # A file that is too old to have the total gives the limits that it always gave.
        weighted = model.record.weighted and model.record.total is not None
        return Noise(model.covariance("An interval").noise, weights, model.record.whole, weighted)

    def quantiles(self, probabilities: Array) -> Array:
        covariance = self.model.covariance("An interval")
        return self.model.family.quantiles(covariance, self.x, self.eta, self.noise, probabilities)

    def draw(self, rng: np.random.Generator, stretch: Array) -> Array:
        """One of each, if `eta` is the truth and σ is `stretch` times its estimate."""
        return self.model.family.draw(rng, self.eta, self.noise, stretch)


@dataclass(frozen=True)
class Student(Predictive):
    """A monotone function of what has Student's t distribution, or the normal if σ is known."""

    covariance: Covariance
    centre: Array
    sd: Array
    transform: Callable[[Array], Array] | None = None

    def quantiles(self, probabilities: Array) -> Array:
        reach = np.multiply.outer(self.covariance.deviates(probabilities), self.sd)
        if self.transform is None:
            return self.centre + reach
        ends = self.transform(self.centre + np.array([reach, -reach]))
        ends.sort(axis=0)  # as the transform may fall
        return np.where(reach < 0, *ends)


@dataclass(frozen=True)
class Simulated(Predictive):
    """Draws by step and series, sorted along a last axis with any NaN last."""

    ordered: Array

    def quantiles(self, probabilities: Array) -> Array:
        drawn = self.ordered.shape[-1] - np.isnan(self.ordered).sum(axis=-1, keepdims=True)
        ranks = np.round((drawn - 1) * probabilities).astype(int)
        return np.take_along_axis(self.ordered, ranks, axis=-1).T
