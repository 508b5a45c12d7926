"""Does the order help? An exact permutation test against equal prior variances."""

from dataclasses import dataclass

import numpy as np

from amreg.core.factorising.basis import LeastSquares
from amreg.core.matrix import Array
from amreg.core.rules import pav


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
            variance = np.maximum(pav.pool(values, steps), known / unit)
            return float((np.log(variance) + values / variance).sum())
        variance, noise = pav.pool_with_residual(values, steps, ols.rss / unit, ols.d)
        logs = np.log(np.maximum(np.append(variance, noise), 1e-300))
        return float(logs[:-1].sum() + ols.d * logs[-1])

    rng = np.random.default_rng(seed)
    observed = deviance(squares, sizes)
    bar = observed + 1e-12 * (abs(observed) + ols.n)
    as_good = sum(deviance(rng.permutation(squares), sizes) <= bar for _ in range(permutations))
    statistic = max(deviance(squares, np.array([len(squares)])) - observed, 0.0)
    return OrderTest(statistic, (1 + as_good) / (1 + permutations), permutations)
