"""Monotone shrinkage of orthonormal effects by pool-adjacent-violators."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from scipy.optimize import isotonic_regression

from amreg.core import loo
from amreg.core.chains.basis import LeastSquares, no_residual
from amreg.core.estimate import LOO, MMLE, Directions, Estimate, Rule, components_of, origins
from amreg.core.inference.covariance import Covariance, Hat
from amreg.core.linalg.matrix import Array, Problem, norm, run_lengths, run_sums
from amreg.errors import AmregError, check_between


@dataclass(frozen=True)
class Shrinkage:
    """The result of `amreg.shrink`.

    Attributes
    ----------
    estimate : ndarray
        The shrunk values, ``factor * z``.
    factor : ndarray
        Decreasing shrinkage factors between 0 and 1.
    prior_variance : ndarray
        The estimated variance of the signal at each position.
    risk : float
        An unbiased estimate of the mean squared error per value. It can be negative when
        there is almost no signal.
    """

    estimate: Array
    factor: Array
    prior_variance: Array
    risk: float


def shrink(z: ArrayLike, sigma2: float) -> Shrinkage:
    """Shrink a sequence of noisy values whose signal is expected to fade along it.

    Parameters
    ----------
    z : array_like
        Independent normal observations, most important first.
    sigma2 : float
        Their known noise variance.

    Returns
    -------
    Shrinkage
        With ``estimate``, ``factor``, ``prior_variance`` and ``risk``.

    Examples
    --------
    >>> import amreg
    >>> amreg.shrink([3, 0.1, 0.1, 0.1, 1.6], sigma2=1).factor.round(3)
    array([0.889, 0.   , 0.   , 0.   , 0.   ])
    """
    sigma2 = check_between("sigma2", sigma2, 0, np.inf)
    values = check_sequence("z", z)
    with np.errstate(over="ignore"):
        if not np.isfinite(values @ values):
            raise AmregError("The squares of z overflow floating point. Rescale z and sigma2.")
    variance = np.maximum(pool(values**2, np.ones(len(values), dtype=np.intp)), sigma2)
    factor = factors(variance, sigma2)
    return Shrinkage(factor * values, factor, variance - sigma2, risk(values, factor, sigma2))


def check_sequence(name: str, values: ArrayLike) -> Array:
    """Return an argument that must be a non-empty vector of finite numbers."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("it is complex")
        vector: Array = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
    except (TypeError, ValueError) as error:
        raise AmregError(f"{name} must hold real numbers ({error}).") from error
    if vector.ndim != 1 or not len(vector):
        raise AmregError(f"{name} must be a non-empty vector, but its shape is {vector.shape}.")
    if not np.isfinite(vector).all():
        first = np.flatnonzero(~np.isfinite(vector))[0]
        raise AmregError(f"{name}[{first}] is {vector[first]}. Remove or replace such values.")
    return vector


def pool(squares: Array, sizes: Array) -> Array:
    """The decreasing fit to the mean square of each step, repeated for each of its columns."""
    return np.repeat(_decreasing(run_sums(squares, sizes), sizes), sizes)


def pool_with_residual(squares: Array, sizes: Array, rss: float, d: int) -> tuple[Array, float]:
    """Proposition 4.1: each column's τ², and σ², with the residual as the last step."""
    fitted = _decreasing(np.append(run_sums(squares, sizes), rss), np.append(sizes, d))
    return np.repeat(fitted[:-1], sizes), float(fitted[-1])


def _decreasing(sums: Array, sizes: Array) -> Array:
    if not len(sizes):
        return sums
    return np.asarray(isotonic_regression(sums / sizes, weights=sizes, increasing=False).x)


def factors(variance: Array, sigma2: float) -> Array:
    """c = 1 − σ²/τ², and 0 where there is neither signal nor noise."""
    return 1.0 - np.divide(sigma2, variance, out=np.ones(len(variance)), where=variance > sigma2)


def risk(z: Array, factor: Array, sigma2: float) -> float:
    """Stein's risk estimate per effect, allowing for factors that were fitted to z."""
    if not len(z):
        return float("nan")
    blocks = set(factor[factor > 0].tolist())
    divergence = factor.sum() + 2 * (len(blocks) - sum(blocks))
    return float((((1 - factor) * z) ** 2).sum() / len(z) + sigma2 * (2 * divergence / len(z) - 1))


def solve(
    ols: LeastSquares, intercept: bool, sigma2: float | None, loo_rows: Problem | None = None
) -> Estimate:
    """Shrink by marginal likelihood or, given the rows, by leave-one-out error."""
    squares = ols.effects[ols.unshrunk :] ** 2
    sizes = ols.sizes
    if sigma2 is not None:
        variance = pool(squares, sizes)
        noise = sigma2
    elif ols.d:
        variance, noise = pool_with_residual(squares, sizes, ols.rss, ols.d)
    else:
        raise _saturated(ols)
    factor = factors(variance, noise)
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
    sizes = run_lengths(shrunk)
    factor = np.append(np.ones(free), shrunk)
    if rule is LOO and sigma2 > 0:
        with np.errstate(divide="ignore"):
            variance = sigma2 * shrunk / (1 - shrunk)
    else:  # the same, but accurate where the factor rounds to 1
        excess = np.repeat(run_sums(z**2, sizes) / sizes - sigma2, sizes)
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
        risk=risk(z, shrunk, sigma2),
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
    runs = run_lengths(pool(squares, sizes))
    moments = shrinkage_moments(runs, run_sums(squares, runs) / 2)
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


@dataclass(frozen=True)
class OrderTest:
    """The result of `Fit.order_test`.

    Attributes
    ----------
    statistic : float
        Twice the log-likelihood of the monotone fit, less that of a fit with one block.
    pvalue : float
        The share of orders, this one included, that do at least as well.
    permutations : int
        How many random orders were tried.
    """

    statistic: float
    pvalue: float
    permutations: int

    def __repr__(self) -> str:
        return (
            f"OrderTest(statistic={self.statistic:.4g}, pvalue={self.pvalue:.4g}, "
            f"permutations={self.permutations})"
        )


def order_test(
    ols: LeastSquares, known: float | None, permutations: int, seed: int | None
) -> OrderTest:
    """Compare the given order's likelihood with that of random ones. `known` is σ², if it is."""
    squares = ols.effects[ols.unshrunk :] ** 2
    sizes = ols.sizes
    if len(sizes) < 2 or not squares.any():
        return OrderTest(0.0, 1.0, permutations)
    unit = squares.max()
    squares = squares / unit

    def deviance(values: Array, steps: Array) -> float:
        if known is not None:
            variance = np.maximum(pool(values, steps), known / unit)
            return float((np.log(variance) + values / variance).sum())
        variance, noise = pool_with_residual(values, steps, ols.rss / unit, ols.d)
        logs = np.log(np.maximum(np.append(variance, noise), 1e-300))
        return float(logs[:-1].sum() + ols.d * logs[-1])

    rng = np.random.default_rng(seed)
    observed = deviance(squares, sizes)
    bar = observed + 1e-12 * (abs(observed) + ols.n)
    as_good = sum(deviance(rng.permutation(squares), sizes) <= bar for _ in range(permutations))
    statistic = max(deviance(squares, np.array([len(squares)])) - observed, 0.0)
    return OrderTest(statistic, (1 + as_good) / (1 + permutations), permutations)
