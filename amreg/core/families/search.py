"""The search in a family: follow each mode to its own weights, and judge between the fits."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from amreg.core.families.reweighting import (
    Iteration,
    Outcome,
    Request,
    Shrunk,
    Working,
    iterate,
    one_pass,
)
from amreg.core.matrix import Array
from amreg.core.rules import decay
from amreg.core.rules.chain_prior import ChainPrior
from amreg.core.rules.search import COARSE, Posterior, modes

Fits = Mapping[Hashable, Iteration]
Outcomes = dict[Hashable, Outcome]

# So many modes are followed at once, and so many times are more looked for.
_MODES = 3
_RESCANS = 2
# A fall in the deviance is overwhelming if it is this much more than Akaike's criterion asks.
_OVERWHELMING = 20


@dataclass(frozen=True)
class Candidate:
    """A fit that has ended."""

    solver: Shrunk
    outcome: Outcome


@dataclass(frozen=True)
class Search:
    """What all the candidates share."""

    first: decay.Posed  # under the prior weights
    chains: ChainPrior
    usual: float  # the working weight at the response's mean
    sigma2: float | None
    copies: float  # how many more rows there would be, if weights were written out as copies
    passes: Callable[[Fits], Outcomes]  # takes fits to their ends together

    def run(self, beside: Fits) -> tuple[Shrunk, Outcomes]:
        """The best fit's solver, and its outcome as "shrunk" among those of the fits `beside`."""
        start = self.passes({0: one_pass(Request(self.first.factored.coordinates, None))})
        starts = self._first_modes(start[0].working)
        tried, found = self._follow(starts, start[0].working, beside)
        best = tried[int(np.argmin(self.losses(tried)))]
        for _ in range(_RESCANS if not best.solver.exact else 0):
            # A search that starts from the last one never leaves a plateau, so scan again.
            posterior = best.solver.posterior
            known = [candidate.solver.parameters for candidate in tried]
            others = posterior.distinct(modes(posterior, self.chains, COARSE), known)
            tried += self._follow(others, best.outcome.working, {})[0]
            if (leader := tried[int(np.argmin(self.losses(tried)))]) is best:
                break
            best = leader
        best = self._rescue(best, starts[0], start[0].working)
        return best.solver, found | {"shrunk": best.outcome}

    def losses(self, rivals: list[Candidate]) -> list[float]:
        """Minus their log posteriors, by Laplace's method."""
        # The deviance of sparse counts understates their dispersion, and Pearson's sum does not.
        ends = [rival.outcome.working for rival in rivals]
        excess = max(min(end.pearson - end.deviance for end in ends), 0)
        return [rival.solver.laplace(rival.outcome, excess) for rival in rivals]

    def _first_modes(self, start: Working) -> list[Array]:
        """The first working response varies less than the family says, so σ² is estimated."""
        factored = replace(self.first.factored, triangle=start.triangle)
        system = decay.pose(factored, None, self.first).system
        # One more row keeps σ² above a hundredth of y's variance, where the columns could fit y.
        z = np.vstack([system.z, np.zeros(system.z.shape[1])])
        system = replace(system, z=z, y=np.append(system.y, 0.1 * system.y.any()))
        posterior = Posterior(self.chains.prior, system, max(self.first.rows + self.copies, 1))
        return posterior.distinct(modes(posterior, self.chains, COARSE), [])

    def _follow(
        self, starts: list[Array], start: Working, beside: Fits, *, held: bool = False
    ) -> tuple[list[Candidate], Outcomes]:
        first = self.first
        prior = self.chains.prior
        solvers = [Shrunk(first, prior, at, self.sigma2, held) for at in starts[:_MODES]]
        fits = dict(beside)
        for solver in solvers:
            fits[solver] = iterate(solver, first.factored, self.usual, self.sigma2, start)
        found = self.passes(fits)
        ended = [Candidate(solver, found[solver]) for solver in solvers]
        return ended, {name: found[name] for name in beside}

    def _rescue(self, best: Candidate, parameters: Array, start: Working) -> Candidate:
        """Return to the first pass's prior variances, if the best fit has lost a clear signal.

        A yes or no carries so little information that even classes which are perfectly apart may
        not pay for the many leading components that come before the telling one.
        """
        before = self._edf(parameters)
        after = self._edf(best.solver.parameters)
        if not (before > 2 * after + 1).any():
            return best
        (held,) = self._follow([parameters], start, {}, held=True)[0]
        fall = best.outcome.working.deviance - held.outcome.working.deviance
        asked = 2 * (before - after).sum() + _OVERWHELMING
        asked *= self.sigma2 or best.outcome.working.pearson / self.first.rows
        present, other = self.losses([best, held])
        return held if fall > asked or other < present - 1 else best

    def _edf(self, parameters: Array) -> Array:
        """Each chain's degrees of freedom under the usual weight, which separation cannot lower."""
        tau = self.chains.prior.tau(parameters) * self.usual**0.5
        return np.bincount(self.chains.chain, self.first.system.evidence(tau).factor)
