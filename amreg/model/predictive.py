"""The distribution of what is predicted. All limits of predictions and forecasts come from it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, cast

import numpy as np
from scipy import special

from amreg.core.families.family import Family, Noise
from amreg.core.inference.quantiles import deviate, invert
from amreg.core.linalg.matrix import Array, spans
from amreg.design.spec import Design
from amreg.errors import AmregError, check_between
from amreg.model.model import Model


class Predictive(ABC):
    """A distribution for each of some rows."""

    @abstractmethod
    def quantile(self, probability: float) -> Array: ...

    def quantiles(self, probabilities: Sequence[float]) -> Array:
        """The first axis runs over the probabilities. Not even rounding makes them cross."""
        values = np.array([self.quantile(probability) for probability in sorted(probabilities)])
        return np.maximum.accumulate(values)[np.argsort(np.argsort(probabilities))]

    def limits(self, level: float) -> Array:
        """The lower and the upper ones."""
        return self.quantiles([*sides(level).values()])


def sides(level: float) -> dict[str, float]:
    """The probabilities of an interval's limits, by the names of their columns."""
    return {"lower": (1 - level) / 2, "upper": (1 + level) / 2}


def check_quantiles(quantiles: object) -> dict[str, float]:
    """The probabilities of ``quantiles=``, by the names of their columns."""
    given = [quantiles] if np.ndim(cast(Array, quantiles)) == 0 else list(cast(Array, quantiles))
    values = [check_between("Each of quantiles", value, 0, 1) for value in given]
    named = {f"{100 * value:.12g}%": value for value in values}
    if not values or len(named) < len(values):
        raise AmregError(f"quantiles={values} must hold at least one probability, and none twice.")
    return named


# A normal error is mixed in at equal steps. Unlike Gauss and Hermite's, they suit a sharp noise.
_NODES = np.linspace(-4.5, 4.5, 31)
_SHARES = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
_SMOOTH = 0.2  # of that error: no node's distribution may be narrower, or the steps would show
_AT_ONCE = 5000  # rows


def _hermite(nodes: int) -> tuple[Array, Array]:
    """Normal scores and their shares, by which a smooth function is averaged."""
    scores, shares = special.roots_hermitenorm(nodes)
    return scores, shares / shares.sum()


@dataclass(frozen=True)
class NewRows(Predictive):
    """New observations: noise about a linear predictor that has errors of its own.

    A subclass has the noise and `sd`. The error `unknown` may be large, and is mixed in here. It is
    that of a new level's effects, and of what a missing value could have added.
    """

    family: Family
    noise: Noise
    eta: Array
    sd: Array
    unknown: Array

    @abstractmethod
    def _quantile(self, probability: float) -> Array: ...

    @abstractmethod
    def _cdf(self, y: Array) -> Array: ...

    @abstractmethod
    def draw(self, rng: np.random.Generator, stretch: Array) -> Array:
        """One of each, if `eta` is the truth and σ is `stretch` times its estimate."""

    @abstractmethod
    def _rounded(self, values: Array) -> Array:
        """The values that the rows can take."""

    @property
    @abstractmethod
    def _width(self) -> Array:
        """Roughly, the noise's SD on the link's scale."""

    def take(self, rows: Array) -> Self:
        arrays = {name: v[rows] for name, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, noise=replace(self.noise, weights=self.noise.weights[rows]), **arrays)

    def quantile(self, probability: float) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):  # at a weight of zero
            values = self._quantile(probability)
            mixed = np.flatnonzero((self.unknown > 0) & np.isfinite(values))
            for span in spans(len(mixed), _AT_ONCE):
                values[mixed[span]] = self.take(mixed[span])._mixed_quantile(probability)
        return self._rounded(values)

    def cdf(self, y: Array) -> Array:
        """The chance that each row is no more than y."""
        chances = self._cdf(y)
        rows = np.flatnonzero(self.unknown > 0)
        some = self.take(rows)
        more = np.sqrt(np.maximum((_SMOOTH * some.unknown) ** 2 - some._width**2, 0))
        eta = some.eta + np.multiply.outer(_NODES, np.sqrt(some.unknown**2 - more**2))
        chances[rows] = _SHARES @ replace(some, eta=eta, sd=np.hypot(some.sd, more))._cdf(y[rows])
        return chances

    def chances(self, y: Array) -> tuple[Array, Array]:
        """The chance of less than y, and that of no more."""
        return self.cdf(y - np.maximum(self.family.unit(self.noise), 1e-300)), self.cdf(y)

    def mean_of(self, transform: Callable[[Array], Array], effects: Array, shift: Array) -> Array:
        """The mean of a function of a Gaussian fit's response, with `shift` added to that.

        Of η's errors only the SD of the `effects` counts. That of the shared coefficients would
        bias the mean upward.
        """
        total = np.zeros(len(shift))
        sd = np.sqrt(effects**2 + self.noise.dispersion / self.noise.weights)
        for score, share in zip(*_hermite(40), strict=True):
            total += share * transform(self.eta + shift + score * sd)
        return total

    def _mixed_quantile(self, probability: float) -> Array:
        mean = self.family.mean
        values = np.zeros(len(self.eta))
        below, up_to = self.chances(values)
        rows = np.flatnonzero((probability < below) | (probability > up_to))  # so not exactly 0
        some = self.take(rows)
        width = np.hypot(some.unknown, np.minimum(some._width, np.maximum(some.unknown, 1)))
        eta = invert(lambda at, eta: some.take(at).cdf(mean(eta)), probability, some.eta, width)
        values[rows] = mean(eta)
        return values


@dataclass(frozen=True)
class Assumed(NewRows):
    """The noise that the family assumes."""

    def _quantile(self, probability: float) -> Array:
        return self.family.quantile(probability, self.eta, self.sd, self.noise)

    def _cdf(self, y: Array) -> Array:
        return self.family.cdf(y, self.eta, self.sd, self.noise)

    def draw(self, rng: np.random.Generator, stretch: Array) -> Array:
        return self.family.draw(rng, self.eta, self.noise, stretch)

    def _rounded(self, values: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            unit = self.family.unit(self.noise)
            stepped = unit * np.ceil(values / unit - 1e-6) + 0.0
        return np.where(unit > 0, stepped.round() if self.noise.whole else stepped, values)

    @property
    def _width(self) -> Array:
        variance = self.noise.dispersion * self.family.variance(self.eta) / self.noise.weights
        return np.hypot(self.sd, np.sqrt(variance) / self.family.link.slope(self.eta))


def new_rows(model: Model, design: Design, weights: Array, eta: Array | None = None) -> NewRows:
    """The distribution of a design's usable rows. Given `eta`, it is that about a known truth."""
    covariance = model.covariance("An interval")
    x = design.x
    weights = weights / model.spec.noise_shares(x)
    # A file that is too old to have the total gives the limits that it always gave.
    weighted = model.record.weighted and model.record.total is not None
    noise = Noise(covariance.noise, covariance.df, weights, model.record.whole, weighted)
    sd, unknown = np.zeros((2, x.shape[0]))
    if eta is None:
        eta = design.linear_predictor(model.estimate.at_modes)
        with np.errstate(divide="ignore"):
            sd = covariance.prediction_sd(x, 1 / weights if model.family.linear else None)
        if not model.family.linear:  # in which normal errors simply add
            unknown = np.sqrt(covariance.of_new(x))
            sd = np.sqrt(np.maximum(sd - unknown, 0)) * np.sqrt(sd + unknown)
    return Assumed(model.family, noise, eta, sd, unknown)


@dataclass(frozen=True)
class Student(Predictive):
    """A monotone function of what has Student's t distribution, or the normal if σ is known."""

    df: float
    centre: Array
    sd: Array
    transform: Callable[[Array], Array] | None = None

    def quantile(self, probability: float) -> Array:
        reach = deviate(probability, self.df) * self.sd
        if self.transform is None:
            return self.centre + reach
        ends = self.transform(self.centre + np.array([reach, -reach]))
        return np.sort(ends, axis=0)[int(probability > 0.5)]  # as the transform may fall


@dataclass(frozen=True)
class Simulated(Predictive):
    """Draws by step and series, sorted along a last axis with any NaN last."""

    ordered: Array

    @cached_property
    def _drawn(self) -> Array:
        return self.ordered.shape[-1] - np.isnan(self.ordered).sum(axis=-1, keepdims=True)

    def quantile(self, probability: float) -> Array:
        ranks = np.round((self._drawn - 1) * probability).astype(int)
        return np.take_along_axis(self.ordered, ranks, axis=-1)[..., 0].T
