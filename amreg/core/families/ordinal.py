"""Ordered classes by the cumulative logit: the log-odds of class k or below are cut k less η."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from amreg.core.families.family import Family, Labels, Noise, Response, Task, Total
from amreg.core.families.links import Logit
from amreg.core.linalg.matrix import Array
from amreg.errors import AmregError, listing

MOST_CLASSES = 50
# The last round moves no cut by more than this, or the second if nothing is shrunk.
_SETTLED = 0.003
_EXACT = 1e-7
_MOST_STEPS = 25
_UNSEEN = 1e-4  # the probability by which a test row of a class that the fit never saw is scored
NO_LIMITS = (
    "Ordered classes have probabilities, which predict gives without limits or quantiles. Use "
    "means() for average probabilities with their confidence limits."
)


def _none() -> Array:
    return np.zeros((0, 0))


@dataclass(frozen=True, eq=False)
class Ordinal(Family):
    """A response is the value of its class, and the "mean" is the expected value.

    The design's intercept moves all the cuts together, so only the others are parameters here.
    """

    values: Array = field(default_factory=lambda: np.zeros(0))
    cuts: Array = field(default_factory=lambda: np.zeros(0))
    # Independent errors of the cuts: how far each moves the coefficients, and how far the cuts.
    moves: Array = field(default_factory=_none)
    root: Array = field(default_factory=_none)

    name = "ordinal"
    link = Logit()
    canonical = link.name  # in that its weights are the deviance's own curvature
    dispersion = 1.0
    finds_theta = True
    theta_name = "cut points"
    ranked = True
    no_spread = "That of a class follows from its probabilities, so leave it out."
    labels = Labels("the mean class", "Mean class of {y}", residual_plots=())

    @property
    def edges(self) -> tuple[float, ...]:  # type: ignore[override]
        return self.values[0], self.values[-1]

    def started(self, counts: dict[float, float], name: str) -> "Ordinal":
        """The family with the cuts that fit these weights of the classes, and nothing else."""
        values = np.array(sorted(counts))
        if len(broken := values[values % 1 != 0]) or len(values) > MOST_CLASSES:
            has = f"the value {broken[0]:g}" if len(broken) else f"over {MOST_CLASSES} values"
            raise AmregError(
                f"The response {name} has {has}, and an ordinal one is a few whole numbers or an "
                "ordered categorical. Cut it into classes, or leave out family=."
            )
        below = np.cumsum([counts[value] for value in values])
        return Ordinal(values, special.logit(below[:-1] / below[-1]))

    def check(self, response: Response, name: str) -> Iterator[str]:
        response.check_varies(name)
        return self.check_weights(response)

    def names(self, classes: list[str] | None) -> list[str]:
        """Those of the classes, given any labels of the values 1, 2, ..."""
        return [classes[int(value) - 1] if classes else f"{value:.0f}" for value in self.values]

    def dropped(self, classes: list[str] | None, name: str) -> Iterator[str]:
        """A warning of the classes that have no rows. Numbers that are far apart imply none."""
        low, high = self.values[[0, -1]]
        implied = np.arange(low, high) if high - low < 2 * len(self.values) else self.values
        every = np.arange(1, len(classes) + 1) if classes else implied
        if len(empty := np.setdiff1d(every, self.values)):
            yield (
                f"No row has the class {listing(Ordinal(empty).names(classes))} of {name}, so it "
                "is dropped, and is never predicted."
            )

    def probabilities(self, eta: Array) -> Array:
        """A column for each class."""
        return np.exp(self._log_probability(self.values, eta[:, None]))

    def gradients(self, at: int, eta: Array) -> Array:
        """Of one class's probability, a column for each cut. That in η is minus their sum."""
        out = np.zeros((len(eta), len(self.cuts) + 2))
        lower, upper = self._ends(self.values[at], eta)
        out[:, at] = -_density(lower)
        out[:, at + 1] = _density(upper)
        return out[:, 1:-1]

    def _places(self, y: Array) -> Array:
        return np.searchsorted(self.values, y).clip(max=len(self.cuts))

    def _ends(self, y: Array, eta: Array) -> tuple[Array, Array]:
        """The cuts below and above each row's class, less its η."""
        cuts = np.concatenate([[-np.inf], self.cuts, [np.inf]])
        places = self._places(y)
        return cuts[places] - eta, cuts[places + 1] - eta

    def _log_probability(self, y: Array, eta: Array) -> Array:
        lower, upper = self._ends(y, eta)
        widths = np.diff(self.cuts, prepend=-np.inf, append=np.inf)[self._places(y)]
        return special.log_expit(upper) + special.log_expit(-lower) + np.log(-np.expm1(-widths))

    def mean(self, eta: Array) -> Array:
        return self.values[0] + special.expit(eta[..., None] - self.cuts) @ np.diff(self.values)

    def deviance(self, y: Array, eta: Array) -> Array:
        return np.where(np.isin(y, self.values), -2 * self._log_probability(y, eta), np.inf)

    def test_deviance(self, y: Array, eta: Array) -> Array:
        return np.where(np.isin(y, self.values), self.deviance(y, eta), -2 * np.log(_UNSEEN))

    def start(self, y: Array) -> Array:
        cuts = np.concatenate([self.cuts[:1] - 2.2, self.cuts, self.cuts[-1:] + 2.2])
        return ((cuts[:-1] + cuts[1:]) / 2)[self._places(y)]

    def working(self, y: Array, eta: Array) -> tuple[Array, Array]:
        lower, upper = self._ends(y, eta)
        weight = np.maximum(_density(lower) + _density(upper), 1e-14)
        return (special.expit(lower) - special.expit(-upper)) / weight, weight

    def weighted_residuals(self, y: Array, eta: Array, weights: Array | None) -> Array:
        deviance = self.deviance(y, eta) * (1 if weights is None else weights)
        return np.sign(self.working(y, eta)[0]) * np.sqrt(deviance)

    def usual_weight(self, mean: float) -> float:
        middle = np.interp([mean], self.values, self.start(self.values))
        return float(1 - (self.probabilities(middle) ** 3).sum()) / 3

    def latent_variance(self, mean: float, dispersion: float) -> float:
        return self.link.latent

    def fletcher(self, y: Array, eta: Array) -> float:
        return 0.0

    def trials(self, response: Response) -> float:
        return max(response.weight, response.rows * min(len(self.cuts), 2))

    def weights_count_copies(self, whole: bool) -> bool:
        return True

    def variance(self, eta: Array) -> Array:
        return self.probabilities(eta) @ self.values**2 - self.mean(eta) ** 2

    def variance_slope(self, eta: Array) -> Array:
        return np.zeros(len(eta))

    def quantile(self, probability: float, eta: Array, sd: Array, noise: Noise) -> Array:
        raise AmregError(NO_LIMITS)

    def cdf(self, y: Array, eta: Array, sd: Array, noise: Noise) -> Array:
        raise AmregError(NO_LIMITS)

    def draw(self, rng: np.random.Generator, eta: Array, noise: Noise, stretch: Array) -> Array:
        raise AmregError(NO_LIMITS)

    def improved(self, total: Total, shrunk: float, unshrunk: int) -> Family | None:
        """Newton's step, which allows for how the coefficients will follow the cuts.

        Shrunk terms have followed the noise, which would spread the cuts too far. So the likelihood
        has Laplace's determinant in it, with leverages like the weights.
        """
        sums = total(self._sums)
        score, growth, weights, curvature = sums[0], sums[1], sums[2, 0], sums[3:]
        pull = -shrunk / 2 * growth / weights
        score = score + pull - curvature.sum(axis=1) * pull.sum() / curvature.sum()
        information = (curvature - total.followed(self._coupling)[1])[1:, 1:]
        step = np.append(0, np.linalg.lstsq(information, score[1:], rcond=None)[0])
        if np.abs(step).max() < (_SETTLED if shrunk else _EXACT):
            return None
        return self._moved(step)

    def finished(self, total: Total) -> "Ordinal":
        slopes, explained = total.followed(self._coupling)
        information = (total(self._sums)[3:] - explained)[1:, 1:]
        values, vectors = np.linalg.eigh(information)
        root = np.vstack([np.zeros(len(values)), vectors / np.sqrt(np.maximum(values, 1e-12))])
        return replace(self, moves=slopes @ root, root=root)

    def given_means(self, total: Callable[[Task], Array]) -> "Ordinal":
        family = self
        for _ in range(_MOST_STEPS):
            sums = total(family._sums)
            step = np.linalg.lstsq(sums[3:], sums[0], rcond=None)[0]
            family = family._moved(step / max(np.abs(step).max(), 1))
            if np.abs(step).max() < _SETTLED:
                break
        return family

    def _moved(self, step: Array) -> "Ordinal":
        """No gap between two cuts may lose more than half, or grow by more than itself and 1."""
        gaps = np.diff(self.cuts)
        excess = np.maximum(-2 * np.diff(step) / gaps, np.diff(step) / (gaps + 1))
        return replace(self, cuts=self.cuts + step / excess.max(initial=1))

    def absorbing(self, intercept: float) -> "Ordinal":
        return replace(self, cuts=self.cuts - intercept)

    def _coupling(self, y: Array, eta: Array, weights: Array) -> Array:
        """For each row and cut, the part of the row's working weight that comes from that cut."""
        out = np.zeros((len(y), len(self.cuts) + 2))
        for side, end in enumerate(self._ends(y, eta)):
            out[np.arange(len(y)), self._places(y) + side] = weights * _density(end)
        return out[:, 1:-1]

    def _sums(self, y: Array, eta: Array, weights: Array) -> Array:
        """By cut: the score, the growth of the working weights, their sum, and the curvature."""
        lower, upper = self._ends(y, eta)
        places = self._places(y)
        size = len(self.values)

        def by_cut(of_lower: Array, of_upper: Array) -> Array:
            below = np.bincount(places, weights * of_upper, size)[:-1]
            return below + np.bincount(places, weights * of_lower, size)[1:]

        # The width of an inner class adds log(1 - exp(-width)) for each of its rows.
        counts = np.bincount(places, weights, size)[1:-1]
        widening = np.diff(np.eye(size - 1), axis=0)
        slope = 1 / np.expm1(np.minimum(np.diff(self.cuts), 700))
        score = by_cut(-special.expit(lower), special.expit(-upper)) + counts * slope @ widening
        own = by_cut(_density(lower), _density(upper))
        curvature = np.diag(own) + widening.T * (counts * slope * (1 + slope)) @ widening
        growth = by_cut(*(-_density(end) * np.tanh(end / 2) for end in (lower, upper)))
        return np.vstack([score, growth, np.full(size - 1, own.sum()), curvature])


def _density(z: Array) -> Array:
    return special.expit(z) * special.expit(-z)
