"""Monotone shrinkage of orthonormal effects by pool-adjacent-violators."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import isotonic_regression

from amreg.core.matrix import Array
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


def run_lengths(values: Array) -> Array:
    """The lengths of the runs of equal neighbours."""
    if not len(values):
        return np.zeros(0, dtype=np.intp)
    edges = np.concatenate([[True], values[1:] != values[:-1], [True]]).nonzero()[0]
    return edges[1:] - edges[:-1]


def numbered(keys: Array) -> Array:
    """Number the runs of keys that never fall: 0 for the key 0, and then 1, 2, ..."""
    return np.cumsum(keys > np.concatenate([[0], keys[:-1]]))


def run_sums(values: Array, sizes: Array) -> Array:
    """The sum of each consecutive run."""
    return np.add.reduceat(values, np.cumsum(sizes) - sizes) if len(sizes) else np.zeros(0)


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
