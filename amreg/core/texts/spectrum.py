"""The prior of a text's coefficients, as a function of an eigenvalue λ of XᵀX, and its search."""

from dataclasses import dataclass

import numpy as np

from amreg.core.matrix import Array
from amreg.core.rules.chain_prior import ChainPrior
from amreg.core.rules.evidence import Evidence
from amreg.core.rules.search import Posterior, starts
from amreg.core.texts.lanczos import Nodes

# An eigenvalue below this share of the largest is 0, but for rounding.
_NOISE = 1e-13
# With τ as large as this, a component keeps all but a thousandth of its effect.
_INTERPOLATES = 30


@dataclass(frozen=True)
class Decay:
    """A component's effect has the prior variance τ² = `first` (λ / `top`)^`slope`, over σ²."""

    first: float
    slope: float
    top: float
    least: float = 0.0  # a smaller λ, such as the 0 of a direction that no row has, counts as this

    def prior(self, values: Array) -> Array:
        """The prior variance of the coefficients along a component, which is τ² / λ."""
        shares = np.maximum(values / self.top, max(self.least / self.top, _NOISE))
        return self.first / self.top * shares ** (self.slope - 1)

    def posterior(self, values: Array) -> Array:
        """Their posterior variance. This function of XᵀX, times Xᵀy, gives the coefficients."""
        return 1 / (values + 1 / self.prior(values))

    def posterior_sd(self, values: Array) -> Array:
        return np.sqrt(self.posterior(values))

    def penalised(self, values: Array) -> Array:
        """This one gives the coefficients over their prior standard deviations."""
        return self.posterior(values) / np.sqrt(self.prior(values))


@dataclass(frozen=True)
class Spectrum:
    """Stand-ins for the components. Some carry y's effects, and the others count for so many.

    The recurrence from Xᵀy gives the first. Those from Xᵀe, for random signs e, give the others:
    such noise has a mean squared effect of 1 along every component.
    """

    values: Array
    y: Array
    counts: Array
    least_q: float  # the squares of y that they leave
    origin: float = 0.0

    @classmethod
    def of(cls, response: Nodes, probes: Nodes, squares: float) -> "Spectrum":
        """`squares` is the sum of those of y."""
        values = np.append(response.values, probes.values)
        real = values > _NOISE * values.max()
        effects = np.append(response.along, probes.along)[real] / np.sqrt(values[real])
        of_y = np.flatnonzero(real) < response.values.size
        y = effects * of_y
        counts = (effects * ~of_y) ** 2 / len(probes.values)
        return cls(values[real], y, counts, max(squares - y @ y, 1e-14 * squares))

    def evidence(self, tau: Array, *, exact: bool = False) -> Evidence:
        resid = self.y / (1 + tau**2)
        return Evidence(
            log_det=float(self.counts @ np.log1p(tau**2)),
            q=float(self.least_q + resid @ self.y),
            rss=float(self.least_q + resid @ resid),
            w=tau * resid,
            factor=self.counts * tau**2 / (1 + tau**2),
        )

    @property
    def last(self) -> int:
        """The stand-in for the last component."""
        order = np.argsort(self.values)
        return int(order[np.argmax(np.cumsum(self.counts[order]) > 0.5)])

    def chain(self, most_slope: float) -> ChainPrior:
        """The one chain of them all, which falls no more slowly than under ridge."""
        depth = np.log(self.values.max() / self.values)
        return ChainPrior(np.zeros(len(depth), np.intp), depth, np.ones(1), np.ones(1), most_slope)


@dataclass(frozen=True)
class Found:
    """The best prior for a spectrum."""

    posterior: Posterior
    parameters: Array
    top: float
    least: float

    @classmethod
    def search(cls, spectrum: Spectrum, rows: float | None, most_slope: float) -> "Found":
        """`rows` is None if σ² is known to be 1."""
        chain = spectrum.chain(most_slope)
        posterior = Posterior(chain.prior, spectrum, rows)
        best = chain.prior.at(alpha=-np.inf)
        if spectrum.y.any():
            modes = [posterior.climb(start) for start in starts(posterior, chain)]
            best = min(modes, key=lambda mode: mode.loss).parameters
        if rows is not None and spectrum.counts.sum() > 0.9 * rows:
            # Once the fit interpolates, a higher α only makes the recurrence longer.
            excess = 2 * np.log(chain.prior.tau(best)[spectrum.last] / _INTERPOLATES)
            best[chain.prior.spans["alpha"]] -= max(excess, 0)
        ends = spectrum.values.max(), spectrum.values[spectrum.last]
        return cls(posterior, best, *map(float, ends))

    @property
    def decay(self) -> Decay:
        named = self.posterior.prior.named(self.parameters)
        first = np.exp(named["alpha"][0] + named["level"][0])
        return Decay(float(first), float(named["slope"][0]), self.top)

    @property
    def evidence(self) -> Evidence:
        return self.posterior.system.evidence(self.posterior.prior.tau(self.parameters))
