"""The decay rule: a chain for each term, along which the prior variances fall smoothly."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from amreg.core.chains.basis import Aliases, Basis, LeastSquares, check_length, no_residual
from amreg.core.chains.directions import Factored
from amreg.core.chains.layout import NONE, Layout
from amreg.core.decay.evidence import Evidence, System
from amreg.core.decay.prior import ChainPrior, ProductPrior
from amreg.core.decay.search import Posterior, modes
from amreg.core.estimate import DECAY, Directions, Estimate, components_of, origins
from amreg.core.inference.covariance import Covariance, Hat
from amreg.core.inference.term_tests import part_lengths
from amreg.core.linalg.matrix import Array, norm, norms
from amreg.core.linalg.qr import ROUNDING, eliminate, upper
from amreg.limits import check_memory


@dataclass(frozen=True)
class Posed:
    """A factor with the unshrunk coordinates projected out of the others, which are scaled."""

    factored: Factored
    top: Array  # the unshrunk directions' rows of the factor
    kept: Array  # the unshrunk coordinates that are not aliased
    live: Array  # the shrunk coordinates that add something to those
    lengths: Array  # what each of them is divided by
    system: System  # its y is divided by `unit`
    unit: float
    products: ProductPrior | None

    @property
    def rows(self) -> int:
        """The rows, less the rank of the unshrunk columns."""
        return self.factored.triangle.n - len(self.kept)

    def coefficients(self, theta: Array) -> Array:
        """The user's coefficients, given those of the shrunk directions."""
        return self.factored.coordinates.expand(self.solved(theta))

    def solved(self, theta: Array) -> Array:
        """The coordinates' coefficients, likewise."""
        solved = np.zeros(self.factored.coordinates.size)
        solved[self.live] = theta / self.lengths
        if len(self.kept):
            left = self.top[:, -1] - self.top[:, :-1] @ solved
            solved[self.kept] = solve_triangular(self.top[:, self.kept], left)
        return solved


def pose(
    factored: Factored,
    sigma2: float | None,
    like: Posed | None = None,
    products: ProductPrior | None = None,
) -> Posed:
    """Scale the directions to unit length or, under other weights, as they were in `like`."""
    coordinates = factored.coordinates
    r = factored.triangle.r
    free = coordinates.free
    positions = coordinates.size
    check_memory(
        3.0 * positions**2, f'method="decay" on {positions:,} columns', "Put them in pca()."
    )
    work, kept = eliminate(r, free)
    top = work[: len(kept)].copy()
    rest = work[len(kept) :, free:]
    check_length(norm(work[:, -1]))
    spread = norms(rest[:, :-1])
    alive = spread > ROUNDING * np.hypot(spread, norms(top[:, free:-1]))
    live = np.flatnonzero(alive) if like is None else like.live - free
    if len(kept) < free or len(live) < positions - free:
        rest = upper(rest[:, np.append(live, -1)])
    orthogonal = 0
    if like is None and coordinates.first_chain is not None:
        first = coordinates.chain[free + live] == coordinates.first_chain
        known = min(int(np.cumprod(first).sum()), len(rest))
        orthogonal = _orthogonal(rest[:, :-1], known, coordinates.depth[free + live])
    lengths = np.append(rest.diagonal()[:orthogonal], spread[live[orthogonal:]])
    if products is not None:
        scaled = coordinates.column[free + live[orthogonal:]] >= products.start
        lengths[orthogonal:][scaled] = products.length
    lengths = lengths if like is None else like.lengths
    y = rest[:, -1] * (like is not None or norm(rest[:, -1]) > 1e-14 * norm(top[:, -1]))
    unit = (norm(y) or 1.0) if sigma2 is None else sigma2**0.5
    system = System(
        orthogonal, rest[:, orthogonal:-1] / lengths[orthogonal:], y / unit, coordinates.rough
    )
    return Posed(
        factored, top, kept, free + live, lengths, system, unit, like.products if like else products
    )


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


def chain_prior(posed: Posed, layout: Layout) -> tuple[ChainPrior, Array]:
    """The chains of the shrunk directions, and the term of each direction."""
    coordinates = posed.factored.coordinates
    term = coordinates.terms(layout.term_of)[posed.live]
    own = coordinates.chain[posed.live]
    position = layout.inner_step[coordinates.column[posed.live]] + 1.0
    depth = np.where(own == NONE, 2 * np.log(position), coordinates.depth[posed.live])
    # A term that is fitted in its own columns is a chain too. Those are numbered last.
    count = len(coordinates.chains)
    keys = np.where(own == NONE, count + term, count - 1 - own)
    _, first, chain = np.unique(keys, return_index=True, return_inverse=True)
    rank = np.append(layout.term_rank, 1)[term[first]]
    # Principal components may fall no more slowly than under ridge.
    least = np.array([*(found.components is not None for found in coordinates.chains), 0.0])
    found = ChainPrior(chain, depth, rank, least[own[first]])
    if posed.products is not None:
        column = coordinates.column[posed.live]
        pairs = int(np.count_nonzero(column[first] >= posed.products.start))
        found = replace(found, more=posed.products.kinds(column), unordered=pairs)
    return found, term


def merges_copies(factored: Factored, ols: LeastSquares) -> bool:
    """With more columns than distinct rows, an exact copy of a row is fitted with no error at all.

    The likelihood would then grow without limit as σ² fell, so the copies are not counted.
    """
    exact = ols.rss <= 1e-18 * norm(ols.effects) ** 2
    # Among plain columns, many copies of a few rows are rather a response with no noise.
    few = ols.d < ols.basis.rank or bool(components_of(ols.basis))
    return exact and few and ols.d > 0 and ols.basis.rank < factored.coordinates.width


def solve(factored: Factored, layout: Layout, sigma2: float | None, ols: LeastSquares) -> Estimate:
    """Fit the rule to the factor of its directions."""
    if merges_copies(factored, ols):
        rank = ols.basis.rank
        fewer = replace(factored, triangle=replace(factored.triangle, n=rank))
        return replace(solve(fewer, layout, sigma2, replace(ols, n=rank)), n=ols.n)
    posed = pose(factored, sigma2)
    if sigma2 is None and not posed.rows:
        raise no_residual(ols.n)
    own = chain_prior(posed, layout)[0]
    posterior = Posterior(own.prior, posed.system, posed.rows if sigma2 is None else None)
    best = modes(posterior, own)[0]
    found = estimate(posed, layout, posterior, best.parameters, sigma2, ols)
    return replace(found, converged=best.converged)


def refit(factored: Factored, layout: Layout, products: ProductPrior, plain: Estimate) -> Estimate:
    """Fit with products, searching on from the fit without them."""
    sigma2 = plain.sigma2 if plain.sigma2_known else None
    posed = pose(factored, sigma2, products=products)
    own = chain_prior(posed, layout)[0]
    posterior = Posterior(own.prior, posed.system, posed.rows if sigma2 is None else None)
    best = posterior.climb_many(products.start_from(own, plain.parameters))
    found = estimate(posed, layout, posterior, best.parameters, sigma2, None)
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
    found = posed.system.evidence(tau, exact=True)
    n = posed.factored.triangle.n
    free = len(posed.kept)
    sigma2 = found.q * posed.unit**2 / posed.rows if known is None else known
    theta = tau * found.w * posed.unit
    basis = posterior_basis(posed, tau)
    edf = free + float(found.factor.sum())
    # Where the fit all but interpolates, the prior and not the residual sets the scale.
    df = max(n - edf, min(posed.rows, 5)) if known is None else np.inf
    noise = sigma2
    if posed.products is not None and known is None:
        # The many parameters of the pairs follow the noise too, and make it look smaller.
        noise *= df / max(df - posterior.spent(found.factor), df / 2)
    sd = np.full(basis.rank, noise**0.5)
    wider = posterior.widening(parameters)
    spread = basis if wider == 1 else posterior_basis(posed, tau * wider)
    unshrunk = posed.top[int(layout.intercept) :, -1]
    return Estimate(
        rule=DECAY,
        coefficients=posed.coefficients(theta),
        aliases=_aliases(posed),
        covariance=Covariance(spread, sd, noise**0.5 * wider * _left_out(posed, tau), noise, df),
        hat=Hat(basis, np.ones(basis.rank), edf),
        sigma2=sigma2,
        sigma2_known=known is not None,
        n=n,
        rank=min((ols.basis if ols else basis).rank, n),
        rss=found.rss * posed.unit**2,
        total=float(unshrunk @ unshrunk) + (norm(posed.system.y) * posed.unit) ** 2,
        risk=float("nan"),
        parameters=posterior.prior.named(parameters),
        directions=_directions(posed, layout, basis, theta, sigma2 * tau**2, found),
        components=components_of(basis),
        ols=ols if ols and (ols.d > 0 or ols.dispersion or not len(tau)) else None,
        parts=parts(posed.factored, layout, posed.solved(theta)),
    )


def parts(factored: Factored, layout: Layout, solved: Array) -> Array:
    """The length of each term's part of the fit."""
    terms = factored.coordinates.terms(layout.term_of)
    return part_lengths(factored.triangle.r, solved, terms, len(layout.term_rank), layout.intercept)


def posterior_basis(posed: Posed, tau: Array) -> Basis:
    """The directions in which the posterior is independent, with variance σ² in each."""
    positions = np.append(posed.kept, posed.live)
    free = len(posed.kept)
    r = np.zeros((len(positions), len(positions)))
    r[:free] = posed.top[:, positions]
    posed.system.precision_root(tau, r[free:, free:])
    r[free:, free:] *= posed.lengths
    return Basis(posed.factored.coordinates, positions, r)


def _aliases(posed: Posed) -> Aliases:
    """Only unshrunk columns can be aliased."""
    every = posed.factored.coordinates
    free = every.only(every.steps == 0)
    return Basis(free, posed.kept, posed.top[:, posed.kept]).aliases(posed.top)


def _left_out(posed: Posed, tau: Array) -> Array:
    """For each chain, the prior SD over σ of a coefficient that its components do not cover.

    With fewer components than columns, new rows can point where no component does. The
    coefficients there are given the prior of the last component's. It is 0 for any other chain.
    """
    coordinates = posed.factored.coordinates
    out = np.zeros(len(coordinates.chains))
    for at, chain in enumerate(coordinates.chains):
        own = np.flatnonzero(coordinates.chain[posed.live] == at)
        if chain.components and 0 < len(own) < len(chain.columns):
            out[at] = tau[own[-1]] / abs(posed.lengths[own[-1]])
    return out


def _directions(
    posed: Posed, layout: Layout, basis: Basis, theta: Array, variance: Array, found: Evidence
) -> Directions:
    """The unshrunk directions, and then the others term by term."""
    prior, term = chain_prior(posed, layout)
    free = len(posed.kept)
    order = np.lexsort((-prior.chain, term, prior.rank[prior.chain]))
    term = term[order]
    depth = prior.depth[order]
    block = np.cumsum(np.append(True, term[1:] != term[:-1])[: len(term)])
    step = np.cumsum((np.diff(block, prepend=0) > 0) | (np.diff(depth, prepend=0) != 0))
    effect = np.divide(theta, found.factor, out=np.zeros(len(theta)), where=found.factor > 0)
    every = np.append(np.arange(free), free + order)
    none = np.zeros(free, dtype=np.intp)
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
