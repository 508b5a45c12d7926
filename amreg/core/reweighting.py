"""Iteratively reweighted least squares.

A fit is a generator: it yields the coefficients at which it wants the rows reweighted, and is sent
their triangular factor. So it never sees the rows, and several fits can share one pass.
"""

from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy.linalg import solve_triangular

from amreg.core import decay, triangle
from amreg.core.coordinates import Coordinates
from amreg.core.families import Family
from amreg.core.matrix import Array, Problem, norm, times
from amreg.core.prior import Prior
from amreg.core.rotating import Factored

MAX_PASSES = 100
# Prior variances that still move after so many passes are held where they are.
_SEARCHES = 30
# A step is measured by its square, in standard errors.
_SETTLED, _NEARLY, _EXACT = 1e-5, 1e-7, 1e-18
# A search may end at this gradient, as the next reweighting will move its optimum anyway.
_GRADIENT = 3e-3
# Along a direction that separates the response, the weights fall below this share of the usual.
_VANISHED = 1e-4


@dataclass(frozen=True)
class Request:
    """Reweight the rows at these coefficients of the user's columns, or else near the data."""

    coordinates: Coordinates
    coefficients: Array | None


@dataclass(frozen=True)
class Working:
    """What one pass finds."""

    triangle: triangle.Triangle
    deviance: float
    pearson: float
    drift: float  # the sum of the working residuals

    @classmethod
    def of(cls, family: Family, request: Request, rows: Problem, offset: Array | None) -> "Working":
        """Reweight a problem whose y is the response itself."""
        weights, known = rows.root_weights**2, 0 if offset is None else offset
        if request.coefficients is None:
            eta = family.start(rows.y)
        else:
            eta = times(rows.x, request.coefficients) + known
        resid, variance = family.working(rows.y, eta)
        problem = replace(rows, y=eta - known + resid, weights=weights * variance)
        return cls(
            triangle.triangulate(request.coordinates.pose(problem)),
            float(weights @ family.deviance(rows.y, eta)),
            float((weights * variance * resid) @ resid),
            float(resid.sum()),
        )

    @classmethod
    def merge(cls, parts: Sequence["Working"]) -> "Working":
        sums = np.sum([(part.deviance, part.pearson, part.drift) for part in parts], axis=0)
        return cls(triangle.merge([part.triangle for part in parts]), *sums.tolist())

    def count_dispersion(self, edf: float) -> float:
        """Fletcher's (2012) estimate. Pearson's alone is too often low on skewed counts."""
        n = self.triangle.n
        return self.pearson / (n - edf) / max(1 + self.drift / n, 0.1)


class Solver(Protocol):
    """What turns a reweighted factor into the slots' next coefficients."""

    exact: bool  # nothing but the coefficients is estimated, so Newton's method can finish

    def propose(self, factored: Factored, *, hold: bool) -> Array: ...

    def penalty(self, solved: Array) -> float: ...


class Unpenalised:
    """Maximum likelihood."""

    exact = True

    def propose(self, factored: Factored, *, hold: bool) -> Array:
        ols, solved = factored.least_squares(), np.zeros(len(factored.coordinates.sources))
        if ols.basis.rank:
            solved[ols.basis.kept] = solve_triangular(ols.basis.r, ols.effects)
        return solved

    def penalty(self, solved: Array) -> float:
        return 0.0


class Shrunk:
    """The decay rule on the working response, with each search started from the last."""

    def __init__(self, first: decay.Posed, prior: Prior, sigma2: float | None) -> None:
        self.first, self.prior, self.sigma2 = first, prior, sigma2
        self.posed, self.exact = first, not len(first.live)
        self.parameters: Array | None = None
        self.tau = np.zeros(0)

    def propose(self, factored: Factored, *, hold: bool) -> Array:
        self.posed = posed = decay.pose(factored, self.sigma2, self.first)
        if not (hold or self.exact):
            rows = posed.rows if self.sigma2 is None else None
            self.parameters = self.prior.search(posed.system, rows, self.parameters, _GRADIENT)[0]
            self.tau = self.prior.tau(self.parameters)
        return posed.solved(self.tau * posed.system.evidence(self.tau).w * posed.unit)

    def penalty(self, solved: Array) -> float:
        return norm(solved[self.first.live] * self.first.lengths / self.tau) ** 2


@dataclass(frozen=True)
class Outcome:
    """Where the iteration ended, and the last pass, which was made there."""

    solved: Array  # the slots' coefficients
    coefficients: Array
    working: Working
    converged: bool
    runaway: Array | None = None  # the last step of the user's coefficients, if they never settle


Iteration = Generator[Request, Working, Outcome]


def iterate(solver: Solver, first: Factored, usual: float, dispersion: float | None) -> Iteration:
    """Fit. `first` is the factor under the prior weights, and `usual` a typical working weight."""
    coordinates = first.coordinates
    found = yield Request(coordinates, None)
    current = solver.propose(Factored(coordinates, found.triangle), hold=False)
    previous, before, last, settled = None, np.inf, np.inf, True
    for done in range(1, MAX_PASSES):
        coefficients = coordinates.expand(current)
        found = yield Request(coordinates, coefficients)
        if previous is not None:
            worse = found.deviance + solver.penalty(current) - before - solver.penalty(previous)
            if not worse <= 1e-9 * (before + 1):
                current = (current + previous) / 2
                continue
        step = (
            solver.propose(Factored(coordinates, found.triangle), hold=done > _SEARCHES) - current
        )
        scale = dispersion or max(found.pearson / found.triangle.n, 1e-12 * usual)
        moved, plain = (norm(t.r[:, :-1] @ step) ** 2 for t in (found.triangle, first.triangle))
        size = moved / scale
        if done == _SEARCHES:
            settled = solver.exact or size < 0.01
        if size < (_NEARLY if solver.exact else _SETTLED) and moved < _VANISHED * usual * plain:
            return Outcome(current, coefficients, found, settled, coordinates.expand(step))
        stuck = size < _NEARLY and size > last * 0.9  # at the level of rounding
        if size < (_EXACT if solver.exact else _SETTLED) or stuck:
            return Outcome(current, coefficients, found, settled)
        previous, before, last, current = current, found.deviance, size, current + step
    return Outcome(current, coordinates.expand(current), found, False)
