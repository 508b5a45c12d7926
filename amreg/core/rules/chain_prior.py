"""The prior of the decay rule's chains, and the places from which to search for its parameters.

Direction j of chain g has log τ² = α − μ · 2 log(rank_g) + δ_g − m_g · t_j.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.ndimage import minimum_filter

from amreg.core.matrix import Array
from amreg.core.rules.prior import Density, Parameters, Prior

_LEANING = Density(mode=0.5, scale=0.5)
_LEVEL = Density(scale=1.5, df=4)
_SLOPE = Density(mode=1, scale=0.4)
# Values of α and of levels are counted from an origin, which is the system's.
_SCANNED_SLOPES = (1.0, 0.2)
_SCANNED_ALPHAS = range(-3, 31, 3)
# The grid on which one chain is tried while the others stand still.
_LEVELS = np.arange(-3.0, 40.0)
_SLOPES = np.array([0, 0.2, 0.5, 1, 1.5, 2.2])
# In log posterior: a gain that is too slight to pursue, and how much worse a leap may look.
_SLIGHT = 0.5
_MARGIN = 2.0


@dataclass(frozen=True)
class ChainPrior:
    """The chains of the shrunk directions."""

    chain: Array  # for each direction
    depth: Array  # for each direction
    rank: Array  # for each chain, its term's place in the order
    least_slope: Array  # for each chain
    most_slope: float = 8
    # Further parameters, for the directions of the last chains, to which the order does not apply.
    more: Mapping[str, Parameters] = field(default_factory=dict)
    unordered: int = 0  # how many those chains are

    @cached_property
    def prior(self) -> Prior:
        """The outer bounds are so far that only a perfect fit, or no signal, meets them."""
        count = len(self.rank)
        chain = self.chain
        shared = np.zeros_like(chain)
        ones = np.ones(len(chain))
        lateness = 2 * np.log(self.rank)[chain] * (chain < count - self.unordered)
        kinds = {
            "alpha": Parameters(1, shared, ones, -25, 70),
            "leaning": Parameters(1, shared, -lateness, 0, 8, _LEANING),
            "level": Parameters(count, chain, ones, -40, 60, _LEVEL),
            "slope": Parameters(
                count, chain, -self.depth, self.least_slope, self.most_slope, _SLOPE
            ),
        }
        return Prior({**kinds, **self.more})

    def continued(self, before: Mapping[str, Array]) -> Array:
        """The parameters that carry on from those of a fit without the last chains."""
        out = self.prior.at(alpha=before["alpha"], leaning=before["leaning"])
        if len(before["level"]) == len(self.rank) - self.unordered:
            for name in ("level", "slope"):
                out[self.prior.spans[name]][: len(before[name])] = before[name]
        return out

    def scans(self, origin: float) -> Iterator[list[Array]]:
        """Rows of parameters along which α rises, for each slope that makes a difference."""
        bends = (self.depth > 0) & (self.least_slope[self.chain] < 1)
        sloping = np.bincount(self.chain, bends, len(self.rank)) > 0
        for slope in _SCANNED_SLOPES if sloping.any() else _SCANNED_SLOPES[:1]:
            slopes = np.where(sloping, slope, 1.0)
            yield [self.prior.at(alpha=origin + alpha, slope=slopes) for alpha in _SCANNED_ALPHAS]

    def leaps(
        self, origin: float, parameters: Array, precision: Array, squares: Array
    ) -> list[Array]:
        """Other parameters, the best first, in each of which one chain is at another optimum.

        Each direction is judged alone, from its effect's `precision` and its square in standard
        errors. That is exact for a chain of orthogonal directions, and costs next to nothing.
        """
        prior = self.prior
        spans = self.prior.spans
        now = _misfit(prior.tau(parameters) ** 2 * precision, squares)
        # A chain can gain no more than it would if each direction had its own best variance.
        room = np.bincount(self.chain, now - _misfit(np.maximum(squares - 1, 0), squares))
        alpha = parameters[spans["alpha"]][0]
        slopes = parameters[spans["slope"]]
        lateness = 2 * parameters[spans["leaning"]] * np.log(self.rank)
        levels = alpha - lateness + parameters[spans["level"]]
        alpha = max(alpha, origin)  # which lifts it off the plateau of no signal
        leaps = []
        for at in np.flatnonzero(room > _SLIGHT):
            own = self.chain == at
            alone = _Alone(self.depth[own], precision[own], squares[own], alpha - lateness[at])
            tried = np.unique(np.clip(_SLOPES, self.least_slope[at], self.most_slope))
            present = now[own].sum() + _SLOPE.cost(slopes[at])
            present += _LEVEL.cost(parameters[spans["level"]][at])
            found = alone.other_optimum(origin + _LEVELS, tried, (levels[at], slopes[at]), present)
            if found is not None:
                out = parameters.copy()
                out[spans["alpha"]] = alpha
                out[spans["level"]][at] = found[0] - alone.usual_level
                out[spans["slope"]][at] = found[1]
                gain = present - float(alone.loss(*np.array(found)))
                leaps.append((gain, out.clip(*prior.bounds)))
        return [out for _, out in sorted(leaps, key=lambda leap: -leap[0])]


@dataclass(frozen=True)
class _Alone:
    """One chain's rough posterior, as a function of its level (log τ² at depth 0) and slope."""

    depth: Array
    precision: Array
    squares: Array
    usual_level: float

    def loss(self, level: Array, slope: Array) -> Array:
        ratio = np.exp(level[..., None] - slope[..., None] * self.depth) * self.precision
        cost = _LEVEL.cost(level - self.usual_level) + _SLOPE.cost(slope)
        return _misfit(ratio, self.squares).sum(axis=-1) + cost

    def other_optimum(
        self, levels: Array, slopes: Array, start: tuple[float, float], present: float
    ) -> tuple[float, float] | None:
        """The best point of a grid that is clearly better than the start, or lies over a ridge."""
        loss = self.loss(levels[:, None], slopes)
        optima = (loss == minimum_filter(loss, 3, mode="nearest")) & (loss < present + _MARGIN)
        for row, column in np.argwhere(optima)[np.argsort(loss[optima])]:
            end = levels[row], slopes[column]
            ridge = self.loss(*np.linspace(start, end, 9)[1:-1].T).max()
            if loss[row, column] < present - _SLIGHT or ridge > max(loss[row, column], present):
                return end
        return None


def _misfit(ratio: Array, squares: Array) -> Array:
    """Minus an effect's log likelihood, when its prior variance is `ratio` times its noise's."""
    return (np.log1p(ratio) + squares / (1 + ratio)) / 2
