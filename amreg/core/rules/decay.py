"""The decay rule: a chain for each term, along which the prior variances fall smoothly."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from amreg.core.estimate import Directions, Estimate, Hat, components_of, origins
from amreg.core.factorising.aliasing import ROUNDING, eliminate
from amreg.core.factorising.basis import Aliases, Basis, LeastSquares, check_length, no_residual
from amreg.core.factorising.coordinates import Coordinates
from amreg.core.factorising.factored import Factored
from amreg.core.factorising.triangle import upper
from amreg.core.inference.covariance import Covariance
from amreg.core.inference.term_tests import part_lengths
from amreg.core.layout import ALL_TERMS, Layout
from amreg.core.matrix import Array, norm, norms
from amreg.core.rules.chain_prior import Chains
from amreg.core.rules.evidence import Evidence, System
from amreg.core.rules.rule import DECAY
from amreg.core.rules.search import Posterior, modes
from amreg.limits import check_memory


@dataclass(frozen=True)
class Posed:
    """A factor with the unshrunk slots projected out of the others, which are scaled."""

    factored: Factored
    top: Array  # the unshrunk directions' rows of the factor
    kept: Array  # the unshrunk slots that are not aliased
    live: Array  # the shrunk slots that add something to those
    lengths: Array  # what each of them is divided by
    system: System  # its y is divided by `unit`
    unit: float

    @property
    def rows(self) -> int:
        """The rows, less the rank of the unshrunk columns."""
        return self.factored.triangle.n - len(self.kept)

    def coefficients(self, theta: Array) -> Array:
        """The user's coefficients, given those of the shrunk directions."""
        return self.factored.coordinates.expand(self.solved(theta))

    def solved(self, theta: Array) -> Array:
        """The slots' coefficients, likewise."""
        solved = np.zeros(len(self.factored.coordinates.sources))
        solved[self.live] = theta / self.lengths
        if len(self.kept):
            left = self.top[:, -1] - self.top[:, :-1] @ solved
            solved[self.kept] = solve_triangular(self.top[:, self.kept], left)
        return solved


def pose(factored: Factored, sigma2: float | None, like: Posed | None = None) -> Posed:
    """Scale the directions to unit length or, under other weights, as they were in `like`."""
    coordinates, r = factored.coordinates, factored.triangle.r
    free, slots = coordinates.free, len(coordinates.sources)
    check_memory(3.0 * slots**2, f'method="decay" on {slots:,} columns', "Put them in pca().")
    work, kept = eliminate(r, free)
    top, rest = work[: len(kept)].copy(), work[len(kept) :, free:]
    check_length(norm(work[:, -1]))
    spread = norms(rest[:, :-1])
    alive = spread > ROUNDING * np.hypot(spread, norms(top[:, free:-1]))
    live = np.flatnonzero(alive) if like is None else like.live - free
    if len(kept) < free or len(live) < slots - free:
        rest = upper(rest[:, np.append(live, -1)])
    lead = 0
    if like is None and coordinates.lead is not None:
        first = coordinates.sources[free + live] == -1 - coordinates.lead
        known = min(int(np.cumprod(first).sum()), len(rest))
        lead = _orthogonal(rest[:, :-1], known, coordinates.depth[free + live])
    lengths = (
        np.append(rest.diagonal()[:lead], spread[live[lead:]]) if like is None else like.lengths
    )
    y = rest[:, -1] * (like is not None or norm(rest[:, -1]) > 1e-14 * norm(top[:, -1]))
    unit = (norm(y) or 1.0) if sigma2 is None else sigma2**0.5
    system = System(lead, rest[:, lead:-1] / lengths[lead:], y / unit)
    return Posed(factored, top, kept, free + live, lengths, system, unit)


def _orthogonal(triangle: Array, known: int, depth: Array) -> int:
    """How many of a triangle's first columns are orthogonal, given that so many are.

    The curves of s(x, by=g) often are, and then hundreds of them cost no more than one. A deep
    direction has lost digits to rounding, and its prior variance is smaller in the same measure.
    """
    tolerance = 1e-10 * np.exp(np.minimum(depth / 2, 16))
    for at in range(known, min(triangle.shape)):
        if norm(triangle[:at, at]) > tolerance[at] * abs(triangle[at, at]):
            return at
    return min(triangle.shape)


def chains(posed: Posed, layout: Layout) -> tuple[Chains, Array]:
    """The prior of the live slots, and the term of each."""
    coordinates = posed.factored.coordinates
    term = coordinates.terms(layout.term_of)
    depth = 2 * np.log(layout.rung[np.maximum(coordinates.sources, 0)] + 1.0)
    key, least = term.copy(), np.zeros(len(term))
    for at, rotation in enumerate(coordinates.rotations):
        slots = coordinates.slots(at)
        key[slots], depth[slots] = -1 - at, rotation.depth
        least[slots] = rotation.components is not None  # no flatter than ridge
    term, key, depth, least = (values[posed.live] for values in (term, key, depth, least))
    _, first, chain = np.unique(key, return_index=True, return_inverse=True)
    rank = np.where(term[first] == ALL_TERMS, 1, np.append(layout.tier, 1)[term[first]])
    return Chains(chain, depth, rank, least[first]), term


def solve(factored: Factored, layout: Layout, sigma2: float | None, ols: LeastSquares) -> Estimate:
    """Fit the rule to the factor of its directions."""
    # With more columns than distinct rows, an exact copy of a row is fitted with no error at all.
    # The likelihood would then grow without limit as σ² fell, so the copies are not counted.
    rank, exact = ols.basis.rank, ols.rss <= 1e-18 * norm(ols.effects) ** 2
    if exact and 0 < ols.d < rank < factored.coordinates.width:
        fewer = replace(factored, triangle=replace(factored.triangle, n=rank))
        return replace(solve(fewer, layout, sigma2, replace(ols, n=rank)), n=ols.n)
    posed = pose(factored, sigma2)
    if sigma2 is None and not posed.rows:
        raise no_residual(ols.n)
    own = chains(posed, layout)[0]
    posterior = Posterior(own.prior, posed.system, posed.rows if sigma2 is None else None)
    best = modes(posterior, own)[0]
    found = estimate(posed, layout, posterior, best.parameters, sigma2, ols)
    return replace(found, converged=best.converged)


def estimate(
    posed: Posed,
    layout: Layout,
    posterior: Posterior,
    parameters: Array,
    known: float | None,
    ols: LeastSquares | None,
) -> Estimate:
    """The estimate that follows from the prior's parameters."""
    tau = posterior.prior.tau(parameters)
    found, n, free = (
        posed.system.evidence(tau, exact=True),
        posed.factored.triangle.n,
        len(posed.kept),
    )
    sigma2 = found.q * posed.unit**2 / posed.rows if known is None else known
    theta, basis = tau * found.w * posed.unit, _basis(posed, tau)
    edf = free + float(found.factor.sum())
    # Where the fit all but interpolates, the prior and not the residual sets the scale.
    df = max(n - edf, min(posed.rows, 5)) if known is None else np.inf
    sd = np.full(basis.rank, sigma2**0.5)
    wider = posterior.widening(parameters)
    spread = basis if wider == 1 else _basis(posed, tau * wider)
    unshrunk = posed.top[int(layout.intercept) :, -1]
    return Estimate(
        rule=DECAY,
        coefficients=posed.coefficients(theta),
        aliases=_aliases(posed),
        covariance=Covariance(spread, sd, sigma2**0.5 * wider * _left_out(posed, tau), sigma2, df),
        hat=Hat(basis, np.ones(basis.rank), edf),
        sigma2=sigma2,
        sigma2_known=known is not None,
        n=n,
        rank=min((ols.basis if ols else basis).rank, n),
        rss=found.rss * posed.unit**2,
        total=float(unshrunk @ unshrunk) + (norm(posed.system.y) * posed.unit) ** 2,
        risk=float("nan"),
        directions=_directions(posed, layout, basis, theta, sigma2 * tau**2, found),
        components=components_of(basis),
        ols=ols if ols and (ols.d > 0 or ols.dispersion or not len(tau)) else None,
        parts=parts(posed.factored, layout, posed.solved(theta)),
    )


def parts(factored: Factored, layout: Layout, solved: Array) -> Array:
    """The length of each term's part of the fit."""
    terms = factored.coordinates.terms(layout.term_of)
    return part_lengths(factored.triangle.r, solved, terms, len(layout.tier), layout.intercept)


def _basis(posed: Posed, tau: Array) -> Basis:
    """The directions in which the posterior is independent, with variance σ² in each."""
    slots, free = np.append(posed.kept, posed.live), len(posed.kept)
    r = np.zeros((len(slots), len(slots)))
    r[:free] = posed.top[:, slots]
    posed.system.precision_root(tau, r[free:, free:])
    r[free:, free:] *= posed.lengths
    return Basis(posed.factored.coordinates, slots, r)


def _aliases(posed: Posed) -> Aliases:
    """Only unshrunk columns can be aliased."""
    every = posed.factored.coordinates
    free = Coordinates(every.width, every.sources[: every.free], every.steps[: every.free])
    return Basis(free, posed.kept, posed.top[:, posed.kept]).aliases(posed.top)


def _left_out(posed: Posed, tau: Array) -> Array:
    """Directions beyond a chain's components have the coefficients' prior spread at its end."""
    coordinates = posed.factored.coordinates
    out = np.zeros(len(coordinates.rotations))
    for at, rotation in enumerate(coordinates.rotations):
        own = np.flatnonzero(coordinates.sources[posed.live] == -1 - at)
        if rotation.components and 0 < len(own) < len(rotation.columns):
            out[at] = tau[own[-1]] / abs(posed.lengths[own[-1]])
    return out


def _directions(
    posed: Posed, layout: Layout, basis: Basis, theta: Array, variance: Array, found: Evidence
) -> Directions:
    """The unshrunk directions, and then the others term by term."""
    (prior, term), free = chains(posed, layout), len(posed.kept)
    order = np.lexsort((-prior.chain, term, prior.rank[prior.chain]))
    term, depth = term[order], prior.depth[order]
    block = np.cumsum(np.append(True, term[1:] != term[:-1])[: len(term)])
    step = np.cumsum((np.diff(block, prepend=0) > 0) | (np.diff(depth, prepend=0) != 0))
    effect = np.divide(theta, found.factor, out=np.zeros(len(theta)), where=found.factor > 0)
    every, none = np.append(np.arange(free), free + order), np.zeros(free, dtype=np.intp)
    column, mixed, position = (values[every] for values in origins(basis))
    return Directions(
        column,
        mixed,
        position,
        step=np.append(none, step),
        block=np.append(none, block),
        effect=np.append(posed.top[:, -1], (effect * np.sign(posed.lengths))[order]),
        prior_variance=np.append(np.full(free, np.inf), variance[order]),
        factor=np.append(np.ones(free), found.factor[order]),
    )
