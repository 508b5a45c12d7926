"""The paper's rule: one chain of orthonormal directions, whose factors can only fall."""

import numpy as np
from scipy import special

from amreg.core.estimate import Directions, Estimate, Hat, components_of, origins
from amreg.core.factorising.basis import LeastSquares, no_residual
from amreg.core.inference.covariance import Covariance
from amreg.core.matrix import Array, Problem, norm
from amreg.core.rules import loo, pav
from amreg.core.rules.rule import LOO, MMLE, Rule
from amreg.errors import AmregError


def solve(
    ols: LeastSquares, intercept: bool, sigma2: float | None, loo_rows: Problem | None = None
) -> Estimate:
    """Shrink by marginal likelihood or, given the rows, by leave-one-out error."""
    squares = ols.effects[ols.unshrunk :] ** 2
    sizes = ols.sizes
    if sigma2 is not None:
        variance = pav.pool(squares, sizes)
        noise = sigma2
    elif ols.d:
        variance, noise = pav.pool_with_residual(squares, sizes, ols.rss, ols.d)
    else:
        raise _saturated(ols)
    factor = pav.factors(variance, noise)
    if loo_rows is not None and len(factor) and noise > 0:
        factor = loo.factors(ols, loo_rows)
    return _estimate(LOO if loo_rows else MMLE, ols, intercept, factor, noise, sigma2 is not None)


def _saturated(ols: LeastSquares) -> AmregError:
    """Fewer components are the remedy only if the other columns leave room for some."""
    kept = sum(len(found.singular) for found in components_of(ols.basis))
    surplus = int(np.count_nonzero(ols.basis.coordinates.steps)) - int(ols.sizes.sum())
    if (most := kept - surplus - 1) < 1:
        return no_residual(ols.n)
    return AmregError(
        f"With {kept:,} components on {ols.n:,} rows, no residual degrees of freedom are left to "
        f"estimate sigma2. k can be at most {most:,}, and about {(most + 1) // 2:,} "
        'is safer. method="decay" can keep them all.'
    )


def _estimate(
    rule: Rule, ols: LeastSquares, intercept: bool, shrunk: Array, sigma2: float, known: bool
) -> Estimate:
    """The estimate that follows from the shrunk directions' factors."""
    free = ols.unshrunk
    z = ols.effects[ols.unshrunk :]
    sizes = pav.run_lengths(shrunk)
    factor = np.append(np.ones(free), shrunk)
    if rule is LOO and sigma2 > 0:
        with np.errstate(divide="ignore"):
            variance = sigma2 * shrunk / (1 - shrunk)
    else:  # the same, but accurate where the factor rounds to 1
        excess = np.repeat(pav.run_sums(z**2, sizes) / sizes - sigma2, sizes)
        variance = np.where(shrunk > 0, np.maximum(excess, 0), 0.0)
    directions = Directions(
        *origins(ols.basis),
        step=ols.steps,
        block=np.repeat(np.arange(len(sizes) + 1), np.append(free, sizes)),
        effect=ols.effects,
        prior_variance=np.append(np.full(free, np.inf), variance),
        factor=factor,
    )
    noise = sigma2 if known else ols.sigma2
    sd = np.append(np.full(free, noise**0.5), _effect_sd(z, ols.sizes, shrunk, noise**0.5))
    left_out = _left_out_sd(ols, np.hypot(factor * ols.effects, sd))
    return Estimate(
        rule=rule,
        coefficients=ols.basis.coefficients(factor * ols.effects),
        aliases=ols.aliases,
        covariance=Covariance(ols.basis, sd, left_out, noise, np.inf if known else ols.d),
        hat=Hat(ols.basis, factor, ols.basis.rank),
        sigma2=sigma2,
        sigma2_known=known,
        n=ols.n,
        rank=ols.basis.rank,
        rss=ols.rss + float((((1 - shrunk) * z) ** 2).sum()),
        total=ols.rss + float((ols.effects[int(intercept) :] ** 2).sum()),
        risk=pav.risk(z, shrunk, sigma2),
        directions=directions,
        components=components_of(ols.basis),
        ols=ols,
    )


def _effect_sd(z: Array, sizes: Array, factor: Array, s: float) -> Array:
    """Each effect's root mean square distance from its shrunk estimate.

    It allows for the factors having been estimated.
    """
    if not (s > 0 and len(z)):
        return np.full(len(z), s)
    squares = (np.minimum(np.abs(z), 1e100 * s) / s) ** 2
    runs = pav.run_lengths(pav.pool(squares, sizes))
    moments = shrinkage_moments(runs, pav.run_sums(squares, runs) / 2)
    mean, variance = (np.repeat(moment, runs) for moment in moments)
    return s * np.sqrt(1 - mean + squares * (variance + (mean - (1 - factor)) ** 2))


def _left_out_sd(ols: LeastSquares, sizes: Array) -> Array:
    """For each chain, the prior spread of a coefficient along a direction that it left out.

    It is what the left-out components show, where they were computed. Otherwise it is that of
    the later half of the kept ones, whose `sizes` are given, but no more than the residual
    could hide.
    """
    coordinates = ols.basis.coordinates
    out = np.zeros(len(coordinates.chains))
    for at, chain in enumerate(coordinates.chains):
        found = chain.components
        if found is None or len(found.singular) == len(found.columns):
            continue
        own = sizes[coordinates.chain[ols.basis.kept] == at]
        out[at] = found.left_out
        later = (len(own) + 1) // 2
        if later and not found.left_out:
            most = np.sqrt(ols.rss) / found.remainder if found.remainder else np.inf
            out[at] = min(norm(own[-later:]) / norm(found.singular[-later:]), most)
    return out


def shrinkage_moments(m: Array, rate: Array) -> tuple[Array, Array]:
    """Mean and variance of B, whose density is ∝ B^(m/2) exp(−rate B) on (0, 1]."""
    shape = m / 2 + 1
    first = _mean(shape, rate)
    return first, np.maximum(first * (_mean(shape + 1, rate) - first), 0.0)


def _mean(shape: Array, rate: Array) -> Array:
    """The mean of a gamma variable that is cut off at 1.

    The incomplete gamma function underflows where the rate is far below the shape, and Kummer's
    function overflows where it is far above, so each serves on its own side.
    """
    out = np.empty(len(shape))
    low = rate < shape
    a = shape[low]
    x = rate[low]
    out[low] = a / (a + 1) * special.hyp1f1(1, a + 2, x) / special.hyp1f1(1, a + 1, x)
    a = shape[~low]
    x = rate[~low]
    out[~low] = a / x * special.gammainc(a + 1, x) / special.gammainc(a, x)
    return out
