"""The groups' spreads as a vector of parameters, and the search for them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, solve_triangular
from scipy.optimize import Bounds, minimize

from amreg.core.groups.levels import factor_of
from amreg.core.groups.likelihood import Point
from amreg.core.groups.sums import Sums
from amreg.core.matrix import Array, Grouping, split_effects

# At this parameter a level's effect has 80,000 times the standard deviation of its noise.
WIDEST = 12.0
_TINY = 1e-2  # in standard errors: a parameter this small is 0
_LIFTED = 0.2  # 0 is a stationary point, so a search starts at least so many standard errors off
_MAX_STEPS = 500


@dataclass(frozen=True)
class Spreads:
    """A spread is `scale @ sinh(P)`, and the parameters are the entries of the triangles P.

    The scale makes an average level's columns orthonormal, so units and origins do not matter. The
    sinh lets a variance be 0, and makes large ones move in proportion.
    """

    groupings: tuple[Grouping, ...]
    scales: list[Array]

    @classmethod
    def of(cls, sums: Sums) -> "Spreads":
        scales = []
        for grouping, own in zip(sums.groupings, sums.own, strict=True):
            mean = own.mean(axis=0) * _together(grouping)
            scales.append(np.linalg.inv(np.linalg.cholesky(mean)).T)
        return cls(sums.groupings, scales)

    @classmethod
    def plain(cls, sums: Sums) -> "Spreads":
        """The same with each column scaled alone, which works however few the rows are."""
        squares = (own.mean(axis=0).diagonal() for own in sums.own)
        return cls(sums.groupings, [np.diag(np.where(own > 0, own, 1) ** -0.5) for own in squares])

    @cached_property
    def _free(self) -> list[Array]:
        return [np.tril(_together(grouping)) for grouping in self.groupings]

    def _vector(self, matrices: list[Array]) -> Array:
        return np.concatenate([own[free] for own, free in zip(matrices, self._free, strict=True)])

    @cached_property
    def diagonal(self) -> Array:
        """Which parameters lie on a diagonal."""
        return self._vector([np.eye(g.width, dtype=bool) for g in self.groupings])

    @cached_property
    def unit(self) -> Array:
        """Roughly, each parameter's standard error."""
        return self._vector([np.full((g.width,) * 2, g.levels**-0.5) for g in self.groupings])

    def triangles(self, parameters: Array) -> list[Array]:
        out = [np.zeros(free.shape) for free in self._free]
        ends = np.cumsum([free.sum() for free in self._free])
        for own, free, values in zip(out, self._free, np.split(parameters, ends), strict=False):
            own[free] = np.sinh(values)
        return out

    def moved(self, point: Point, parameters: Array) -> Point:
        """The same fit at these parameters."""
        pairs = zip(self.scales, self.triangles(parameters), strict=True)
        return replace(point, spreads=[scale @ own for scale, own in pairs])

    def gradient(self, point: Point, parameters: Array) -> Array:
        pairs = zip(self.scales, point.gradient(), strict=True)
        return self._vector([scale.T @ own for scale, own in pairs]) * np.cosh(parameters)

    def penalty(self, parameters: Array, effects: Array) -> float:
        """The effects' sum of squares, in their prior's standard deviations."""
        total = 0.0
        parts = split_effects(self.groupings, effects)
        for scale, own, part in zip(self.scales, self.triangles(parameters), parts, strict=True):
            root = np.linalg.qr(np.vstack([own.T, 1e-6 * np.eye(len(own))]), mode="r")
            total += (solve_triangular(root, solve_triangular(scale, part.T), "T") ** 2).sum()
        return float(total)

    def climb(
        self, point: Point, start: Array, tolerance: float, reach: float
    ) -> tuple[Array, Point, bool]:
        """The best parameters within reach, the fit there, and whether they are a mode."""
        unit = self.unit
        low = self.diagonal & (np.abs(start) < _LIFTED * unit**0.5)
        start = np.where(low, _LIFTED * unit**0.5, start)
        tried: list[tuple[Array, Point]] = []
        base: list[float] = []

        def loss(move: Array) -> tuple[float, Array]:
            parameters = start + move * unit
            found = self.moved(point, parameters)
            tried[:] = [(parameters, found)]
            base[:] = base or [found.loss]
            return found.loss - base[0], self.gradient(found, parameters) * unit

        found = minimize(
            loss,
            np.zeros(len(start)),
            method="L-BFGS-B",
            jac=True,
            bounds=Bounds(
                *(np.clip(end - start, -reach, reach) / unit for end in (-WIDEST, WIDEST))
            ),
            options={"maxiter": _MAX_STEPS, "maxcor": 20, "ftol": 1e-13, "gtol": tolerance},
        )
        best = start + found.x * unit
        best[self.diagonal & (np.abs(best) < _TINY * unit**0.5)] = 0.0
        parameters, last = tried[0]
        last = last if np.array_equal(best, parameters) else self.moved(point, best)
        return best, last, bool(np.abs(found.jac).max() < 0.1)

    def em_step(self, point: Point, parameters: Array, pull: float) -> Array:
        """One step of EM, with each covariance pulled toward its diagonal by so many levels."""
        roots = []
        parts = zip(self.groupings, self.scales, self.triangles(parameters), strict=True)
        for (grouping, scale, own), slope in zip(parts, point.gradient(), strict=True):
            change = own.T @ scale.T @ slope / grouping.levels
            covariance = own @ (np.eye(len(own)) - (change + change.T) / 2) @ own.T
            share = grouping.levels / (grouping.levels + pull)
            covariance *= np.maximum(share * _together(grouping), np.eye(len(own)))
            roots.append(factor_of(covariance, least=1e-12).T)
        return np.arcsinh(self._vector(roots)).clip(-WIDEST, WIDEST)

    def satterthwaite(
        self, point: Point, parameters: Array, log_variances: Callable[[Point], Array]
    ) -> Array:
        """The degrees of freedom of some variances, given that the spreads were estimated."""
        steps = 1e-3 * self.unit
        slope = self.gradient(point, parameters)
        base = log_variances(point)
        curvature = []
        changes = []
        for step in np.diag(steps):
            near = self.moved(point, parameters + step)
            curvature.append((self.gradient(near, parameters + step) - slope) * self.unit / 1e-3)
            changes.append((log_variances(near) - base) / 1e-3)
        values, vectors = np.linalg.eigh((np.array(curvature) + np.array(curvature).T) / 2)
        changes = vectors.T @ changes
        variance = (changes**2 / np.maximum(values, 1e-4)[:, None]).sum(axis=0)
        return 2 / np.maximum(variance + (0 if point.known else 2 / point.posed.rows), 1e-12)


def _together(grouping: Grouping) -> Array:
    """Which of a grouping's columns may be correlated."""
    return block_diag(*(np.ones((size, size), dtype=bool) for size in grouping.sizes))
