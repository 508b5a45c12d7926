"""Iteratively reweighted least squares.

A fit is a generator: it yields the coefficients at which it wants the rows reweighted, and is sent
their triangular factor. So it never sees the rows, and several fits can share one pass.
"""

from collections.abc import Callable, Generator, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy.linalg import solve_triangular

from amreg.core.chains.directions import Factored
from amreg.core.chains.layout import Coordinates
from amreg.core.decay.rule import DecayRule
from amreg.core.decay.search import COARSE, Posterior, modes
from amreg.core.families.family import Family
from amreg.core.inference.parts import Levels
from amreg.core.linalg import qr
from amreg.core.linalg.matrix import (
    Array,
    Matrix,
    Problem,
    add_up,
    group_columns,
    norm,
    times,
    weighted_sums,
)
from amreg.core.linalg.qr import Triangle
from amreg.core.solvers.reml import Sums

MAX_PASSES = 100
# Prior variances that still move after so many passes are held where they are.
_SEARCHES = 30
# A step is measured by its square, in standard errors.
_SETTLED = 1e-5
_NEARLY = 1e-7
_EXACT = 1e-18
# Along a direction that separates the response, the weights fall below this share of the usual.
_VANISHED = 1e-4
# Newton's step counts a row as curved by at least this share of its weight, so as not to overshoot.
_FLATTEST = 0.05


@dataclass(frozen=True)
class Request:
    """Reweight the rows at these coefficients of the user's columns, or else near the data."""

    coordinates: Coordinates
    coefficients: Array | None
    levels: Levels | None = None  # for Laplace's method, as they stood at those coefficients
    grouped: bool = False  # the sums by level are wanted too


@dataclass(frozen=True)
class Working:
    """What one pass finds."""

    triangle: Triangle
    deviance: float
    pearson: float
    drift: float  # that of `Family`
    sums: Sums | None = None
    tilt: Array | None = None  # that of `Grouped`
    # Under the deviance's own curvature, if that differs: the usual steps can swing for ever.
    newton: Triangle | None = None

    @classmethod
    def of(cls, family: Family, request: Request, rows: Problem, offset: Array | None) -> "Working":
        """Reweight a problem whose y is the response itself."""
        weights = rows.root_weights**2
        known = 0 if offset is None else offset
        if request.coefficients is None:
            eta = family.start(rows.y)
        else:
            eta = times(rows.x, request.coefficients) + known
        resid, variance = family.working(rows.y, eta)
        problem = replace(rows, y=eta - known + resid, weights=weights * variance)
        tilt = None
        newton = None
        curvature = None if request.grouped else family.curvature(rows.y, eta)
        if curvature is not None:
            curvature = np.maximum(curvature, _FLATTEST)
            y = eta - known + resid / curvature
            curved = replace(rows, y=y, weights=weights * variance * curvature)
            newton = qr.triangulate(request.coordinates.pose(curved))
        if request.levels is not None and family.dispersion:
            # Laplace's determinant moves with the weights, which acts as a shift of the response.
            shift = request.levels.leverage(rows.x) * family.weight_slope(rows.y, eta) / 2
            problem = replace(problem, y=problem.y - shift)
            tilt = _sums_with(rows.x, weights * variance * shift, request.coordinates)
        return cls(
            qr.triangulate(request.coordinates.pose(problem)),
            float(weights @ family.deviance(rows.y, eta)),
            float((weights * variance * resid) @ resid),
            family.drift(rows.y, eta),
            Sums.of(problem, request.coordinates) if request.grouped else None,
            tilt,
            newton,
        )

    @classmethod
    def merge(cls, parts: Sequence["Working"]) -> "Working":
        sums = np.sum([(part.deviance, part.pearson, part.drift) for part in parts], axis=0)
        by_level = [part.sums for part in parts if part.sums is not None]
        tilts = [part.tilt for part in parts if part.tilt is not None]
        curved = [part.newton for part in parts if part.newton is not None]
        return replace(
            cls(qr.merge([part.triangle for part in parts]), *sums.tolist()),
            sums=Sums.merge(by_level) if by_level else None,
            tilt=add_up(tilts) if tilts else None,
            newton=qr.merge(curved) if curved else None,
        )

    def dispersion(self, edf: float) -> float:
        """Fletcher's (2012) estimate. Pearson's alone is too often low on skewed counts."""
        n = self.triangle.n
        return self.pearson / (n - edf) / max(1 + self.drift / n, 0.1)


def _sums_with(x: Matrix, values: Array, coordinates: Coordinates) -> Array:
    """Each coordinate's and each effect's column times these values, added up over the rows."""
    shared = weighted_sums(x, values)
    effects = values @ group_columns(x.groups, slice(0, len(values)))
    return np.append(coordinates.reduce(shared[None]), effects)


class Solver(Protocol):
    """What turns a reweighted factor into the coordinates' next coefficients."""

    @property
    def exact(self) -> bool:
        """Are only the coefficients estimated, so that Newton's method can finish?"""

    def propose(self, factored: Factored, *, hold: bool) -> Array: ...

    def solve(self, factored: Factored) -> Array:
        """The same with any prior as it stands, and with nothing changed."""

    def penalty(self, solved: Array) -> float: ...


class Unpenalised:
    """Maximum likelihood."""

    exact = True

    def propose(self, factored: Factored, *, hold: bool) -> Array:
        return self.solve(factored)

    def solve(self, factored: Factored) -> Array:
        ols = factored.least_squares()
        solved = np.zeros(factored.coordinates.size)
        if ols.basis.rank:
            solved[ols.basis.kept] = solve_triangular(ols.basis.r, ols.effects)
        return solved

    def penalty(self, solved: Array) -> float:
        return 0.0


@dataclass(frozen=True, eq=False)
class Shrunk:
    """The decay rule on the working response, with each search started from the last."""

    rule: DecayRule

    @property
    def exact(self) -> bool:
        return self.rule.exact

    def propose(self, factored: Factored, *, hold: bool) -> Array:
        self.rule.update(factored)
        if not hold:
            self.rule.climb()
        return self.rule.posed.solved(self.rule.tau)

    def solve(self, factored: Factored) -> Array:
        return self.rule.first.under(factored.triangle, self.rule.sigma2).solved(self.rule.tau)

    def penalty(self, solved: Array) -> float:
        return self.rule.penalty(solved)


@dataclass(frozen=True)
class Outcome:
    """Where the iteration ended, and the last pass, which was made there."""

    solved: Array  # the coordinates' coefficients
    coefficients: Array
    working: Working
    converged: bool
    runaway: Array | None = None  # the last step of the user's coefficients, if they never settle


Iteration = Generator[Request, Working, Outcome]


def one_pass(request: Request) -> Iteration:
    """A fit that only reweights the rows once."""
    solved = np.zeros(request.coordinates.size)
    return Outcome(solved, request.coordinates.expand(solved), (yield request), True)


def iterate(
    solver: Solver,
    first: Factored,
    usual: float,
    dispersion: float | None,
    start: Working | None = None,
) -> Iteration:
    """Fit, from a pass that is made already, or else from a linear predictor near the data.

    `first` is the factor under the prior weights, and `usual` a typical working weight.
    """

    def vanishes(found: Working, along: Array) -> bool:
        weighted, plain = (norm(t.r[:, :-1] @ along) ** 2 for t in (found.triangle, first.triangle))
        return weighted < _VANISHED * usual * plain

    coordinates = first.coordinates
    found = start or (yield Request(coordinates, None))
    current = solver.propose(Factored(coordinates, found.triangle), hold=True)
    previous = None
    deviance_before = size_before = np.inf
    settled = True  # the prior variances
    for done in range(1, MAX_PASSES):
        coefficients = coordinates.expand(current)
        found = yield Request(coordinates, coefficients)
        hold = done > _SEARCHES
        if hold and isinstance(solver, Unpenalised) and vanishes(found, current):
            # Under separation it may crawl on for ever, as it has no end to reach.
            best = (
                found
                if found.deviance < deviance_before
                else replace(found, deviance=deviance_before)
            )
            return Outcome(current, coefficients, best, True, coefficients)
        if previous is not None:
            worse = found.deviance - deviance_before
            worse += solver.penalty(current) - solver.penalty(previous)
            if not worse <= 1e-9 * (deviance_before + 1):
                current = (current + previous) / 2
                continue
        step = solver.propose(Factored(coordinates, found.triangle), hold=hold) - current
        moved = norm(found.triangle.r[:, :-1] @ step) ** 2
        size = moved / (dispersion or max(found.pearson / found.triangle.n, 1e-12 * usual))
        if not hold:
            settled = solver.exact or size < 0.01
        if size < (_NEARLY if solver.exact else _SETTLED) and vanishes(found, step):
            return Outcome(current, coefficients, found, settled, coordinates.expand(step))
        stuck = _NEARLY > size > size_before * 0.9  # at the level of rounding
        if size < (_EXACT if solver.exact else _SETTLED) or stuck:
            return Outcome(current, coefficients, found, settled)
        previous = current
        if found.newton is None:
            current = current + step
        else:
            current = solver.solve(Factored(coordinates, found.newton))
        deviance_before = found.deviance
        size_before = size
    return Outcome(current, coordinates.expand(current), found, False)


def least_deviance(coordinates: Coordinates, dispersion: float | None) -> Iteration:
    """An unpenalised fit of which only the deviance is wanted."""
    start = yield Request(coordinates, None)
    first = Factored(coordinates, start.triangle)
    return (yield from iterate(Unpenalised(), first, 1.0, dispersion, start))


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

    rule: DecayRule
    outcome: Outcome

    def loss(self, excess: float) -> float:
        """Minus the log posterior by Laplace's method, which can compare fits of unlike weights.

        An unknown dispersion is estimated from the deviance plus the `excess`.
        """
        rule = self.rule
        pivots = np.abs(rule.posed.top[:, rule.posed.kept].diagonal())
        log_det = rule.posed.system.evidence(rule.tau).log_det + 2 * np.log(pivots).sum()
        q = self.outcome.working.deviance + rule.penalty(self.outcome.solved)
        return rule.posterior.value(
            rule.parameters, log_det, q / rule.sigma2 if rule.sigma2 else q + excess
        )


@dataclass(frozen=True)
class Search:
    """What all the candidates share."""

    rule: DecayRule
    usual: float  # the working weight at the response's mean
    copies: float  # how many more rows there would be, if weights were written out as copies
    passes: Callable[[Fits], Outcomes]  # takes fits to their ends together

    def run(self, beside: Fits) -> tuple[DecayRule, Outcomes]:
        """The best fit's rule, and its outcome as "shrunk" among those of the fits `beside`."""
        start = self.passes({0: one_pass(Request(self.rule.coordinates, None))})
        starts = self._first_modes(start[0].working)
        tried, found = self._follow(starts, start[0].working, beside)
        best = tried[int(np.argmin(self.losses(tried)))]
        for _ in range(_RESCANS if not best.rule.exact else 0):
            # A search that starts from the last one never leaves a plateau, so scan again.
            posterior = best.rule.posterior
            known = [candidate.rule.parameters for candidate in tried]
            others = posterior.distinct(modes(posterior, self.rule.chains, COARSE), known)
            tried += self._follow(others, best.outcome.working, {})[0]
            if (leader := tried[int(np.argmin(self.losses(tried)))]) is best:
                break
            best = leader
        best = self._rescue(best, starts[0], start[0].working)
        return best.rule, found | {"shrunk": best.outcome}

    def losses(self, rivals: list[Candidate]) -> list[float]:
        """Minus their log posteriors, by Laplace's method."""
        # The deviance of sparse counts understates their dispersion, and Pearson's sum does not.
        ends = [rival.outcome.working for rival in rivals]
        excess = max(min(end.pearson - end.deviance for end in ends), 0)
        return [rival.loss(excess) for rival in rivals]

    def _first_modes(self, start: Working) -> list[Array]:
        """The first working response varies less than the family says, so σ² is estimated."""
        system = self.rule.first.under(start.triangle, None).system
        # One more row keeps σ² above a hundredth of y's variance, where the columns could fit y.
        z = np.vstack([system.z, np.zeros(system.z.shape[1])])
        system = replace(system, z=z, y=np.append(system.y, 0.1 * system.y.any()))
        posterior = Posterior(
            self.rule.chains.prior, system, max(self.rule.first.rows + self.copies, 1)
        )
        return posterior.distinct(modes(posterior, self.rule.chains, COARSE), [])

    def _follow(
        self, starts: list[Array], start: Working, beside: Fits, *, held: bool = False
    ) -> tuple[list[Candidate], Outcomes]:
        rules = [self.rule.starting_at(at, held=held) for at in starts[:_MODES]]
        fits = dict(beside)
        for rule in rules:
            fits[rule] = iterate(Shrunk(rule), rule.first.factored, self.usual, rule.sigma2, start)
        found = self.passes(fits)
        ended = [Candidate(rule, found[rule]) for rule in rules]
        return ended, {name: found[name] for name in beside}

    def _rescue(self, best: Candidate, parameters: Array, start: Working) -> Candidate:
        """Return to the first pass's prior variances, if the best fit has lost a clear signal.

        A yes or no carries so little information that even classes which are perfectly apart may
        not pay for the many leading components that come before the telling one.
        """
        before = self._edf(parameters)
        after = self._edf(best.rule.parameters)
        if not (before > 2 * after + 1).any():
            return best
        (held,) = self._follow([parameters], start, {}, held=True)[0]
        fall = best.outcome.working.deviance - held.outcome.working.deviance
        asked = 2 * (before - after).sum() + _OVERWHELMING
        asked *= self.rule.sigma2 or best.outcome.working.pearson / self.rule.first.rows
        present, other = self.losses([best, held])
        return held if fall > asked or other < present - 1 else best

    def _edf(self, parameters: Array) -> Array:
        """Each chain's degrees of freedom under the usual weight, which separation cannot lower."""
        tau = self.rule.chains.prior.tau(parameters) * self.usual**0.5
        return np.bincount(self.rule.chains.chain, self.rule.first.system.evidence(tau).factor)
