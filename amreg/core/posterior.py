"""Empirical Bayes uncertainty that allows for the factors having been estimated."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse, special

from amreg.core import pav
from amreg.core.basis import Components
from amreg.core.matrix import Array, chunks, norm, norms
from amreg.core.solution import Solution
from amreg.limits import check_memory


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
    out, low = np.empty(len(shape)), rate < shape
    a, x = shape[low], rate[low]
    out[low] = a / (a + 1) * special.hyp1f1(1, a + 2, x) / special.hyp1f1(1, a + 1, x)
    a, x = shape[~low], rate[~low]
    out[~low] = a / x * special.gammainc(a + 1, x) / special.gammainc(a, x)
    return out


@dataclass(frozen=True)
class Posterior:
    """Standard errors of a solution's coefficients and predictions."""

    solution: Solution

    @cached_property
    def effect_sd(self) -> Array:
        """Each effect's root mean square distance from its shrunk estimate."""
        ols, s = self.solution.ols, np.sqrt(self.solution.noise)
        out = np.full(ols.basis.rank, s)
        if s > 0 and len(ols.sizes):
            z = ols.effects[ols.unshrunk :]
            squares = np.minimum(np.abs(z), 1e100 * s) / s
            squares *= squares
            runs = pav.run_lengths(pav.pool(squares, ols.sizes))
            moments = shrinkage_moments(runs, pav.run_sums(squares, runs) / 2)
            mean, variance = (np.repeat(moment, runs) for moment in moments)
            miss = mean - (1 - self.solution.factor[ols.unshrunk :])
            out[ols.unshrunk :] *= np.sqrt(1 - mean + squares * (variance + miss**2))
        return out

    @cached_property
    def left_out_sd(self) -> float:
        """The prior spread of a coefficient along a direction that PCA left out.

        It is what the left-out components show, where they were computed. Otherwise it is that
        of the later half of the kept ones, but no more than the residual could hide.
        """
        ols, extra = self.solution.ols, self.solution.ols.basis.components
        if extra is None or len(extra.singular) == len(extra.scale):
            return 0.0
        later = (ols.basis.rank - ols.unshrunk + 1) // 2
        if extra.left_out or not later:
            return extra.left_out
        sizes = np.hypot(self.solution.factor * ols.effects, self.effect_sd)[-later:]
        most = np.sqrt(ols.rss) / extra.remainder if extra.remainder else np.inf
        return float(min(norm(sizes) / norm(extra.singular[-later:]), most))

    @cached_property
    def _root(self) -> Array:
        return np.asarray(self.solution.ols.basis.matrix * self.effect_sd)

    def quantile(self, level: float) -> float:
        """How many standard errors a two-sided interval reaches."""
        if self.solution.sigma2_known:
            return float(-special.ndtri((1 - level) / 2))
        return float(-special.stdtrit(self.solution.ols.d, (1 - level) / 2))

    @cached_property
    def coefficient_sd(self) -> Array:
        """The coefficients' standard errors."""
        out = norms(self._root, axis=1)
        if self.left_out_sd:
            identity = sparse.csr_array(sparse.identity(len(out)))
            for span, block in chunks(identity, self._root.shape[1]):
                out[span] = np.hypot(out[span], self._left_out(block))
        return out

    def covariance(self) -> Array:
        """The coefficients' covariance matrix."""
        basis = self.solution.ols.basis
        p = len(basis.order)
        check_memory(4.0 * p * p, f"The covariance of {p:,} coefficients", "Use bse instead.")
        with np.errstate(over="ignore", invalid="ignore"):
            out = self._root @ self._root.T
            if self.left_out_sd:
                root = self._outside(np.eye(p)) * self.left_out_sd
                out += root @ root.T
        return np.asarray(out)

    def prediction_sd(self, x: Any, variances: Array | None = None) -> Array:
        """The standard error at each row of x: of the mean, or of a new observation.

        `variances` are those of the new observations, as multiples of σ².
        """
        kept, outside = np.empty(x.shape[0]), np.zeros(x.shape[0])
        for span, block in chunks(x, self._root.shape[1]):
            kept[span] = norms(block @ self._root, axis=1)
            if self.left_out_sd:
                outside[span] = self._left_out(block)
        if variances is not None:
            # RSS/d already holds a typical row's left-out signal, which must not count twice.
            noise, roots = self.solution.noise, np.sqrt(variances)
            with np.errstate(invalid="ignore"):  # 0 * inf, at a weight of zero
                beyond = np.hypot(outside, np.sqrt(max(noise - self._absorbed, 0)) * roots)
                outside = np.fmax(beyond, np.sqrt(noise) * roots)
        return np.hypot(kept, outside)

    @property
    def _absorbed(self) -> float:
        """How much of the estimated noise variance is the left-out components' signal."""
        ols, extra = self.solution.ols, self.solution.ols.basis.components
        if extra is None or self.solution.sigma2_known:
            return 0.0
        return (self.left_out_sd * extra.remainder) ** 2 / ols.d

    def _split(self, block: Any) -> tuple[Any, Any, Components]:
        """A block's unshrunk columns and its shrunk ones."""
        basis = self.solution.ols.basis
        assert basis.components is not None
        lead, rest = basis.order[: basis.free], basis.order[basis.free :]
        return block[:, lead], block[:, rest], basis.components

    def _outside(self, block: Array) -> Array:
        """What is left of dense rows beyond the unshrunk columns and the kept components."""
        lead, rest, extra = self._split(block)
        projected = (rest - lead @ extra.projection) / extra.scale
        return np.asarray(projected - (projected @ extra.vectors) @ extra.vectors.T)

    def _left_out(self, block: Any) -> Array:
        """The standard error that the left-out directions add to each row."""
        if not sparse.issparse(block):
            return self.left_out_sd * norms(self._outside(block), axis=1)
        lead, rest, extra = self._split(block)
        lead, rest = lead.toarray(), sparse.csr_array(rest.multiply(1 / extra.scale))
        centre = extra.projection / extra.scale
        along = rest @ extra.vectors - lead @ (centre @ extra.vectors)
        cross = lead * (lead @ (centre @ centre.T) - 2 * (rest @ centre.T))
        squares = np.ravel(rest.multiply(rest).sum(axis=1)) + cross.sum(axis=1)
        return np.asarray(self.left_out_sd * np.sqrt(np.maximum(squares - (along**2).sum(1), 0)))
