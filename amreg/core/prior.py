"""The decay rule's prior variances, and the search for their parameters.

Direction j of chain g has log τ² = α − μ · 2 log(rank_g) + δ_g − m_g · t_j. The parameters stand
in one vector: α, μ, every δ, and then every m.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, minimize

from amreg.core.evidence import System
from amreg.core.matrix import Array

_LEANING, _LEANING_SD = 0.5, 0.5
_LEVEL_DF, _LEVEL_SCALE = 4.0, 1.5
_SLOPE, _SLOPE_SD = 1.0, 0.4
_STARTS = range(0, 31, 3)
MAX_STEPS = 1000


@dataclass(frozen=True)
class Prior:
    """The chains of the shrunk directions."""

    chain: Array  # for each direction
    depth: Array  # for each direction
    rank: Array  # for each chain, its term's place in the order
    least_slope: Array  # for each chain
    most_slope: float = 8

    def start(self, alpha: float) -> Array:
        """The priors' modes."""
        chains = len(self.rank)
        return np.concatenate([[alpha, _LEANING], np.zeros(chains), np.full(chains, _SLOPE)])

    def bounds(self) -> Bounds:
        """The outer ones are far enough that only a perfect fit, or no signal, meets them."""
        chains = len(self.rank)
        low = np.concatenate([[-25, 0], np.full(chains, -40), self.least_slope])
        return Bounds(
            low, np.concatenate([[70, 8], np.full(chains, 60), np.full(chains, self.most_slope)])
        )

    def tau(self, parameters: Array) -> Array:
        """Each direction's prior standard deviation, as a multiple of σ."""
        (alpha, mu), (delta, slope) = parameters[:2], parameters[2:].reshape(2, -1)
        level = alpha - 2 * mu * np.log(self.rank) + delta
        return np.exp(np.maximum(level[self.chain] - slope[self.chain] * self.depth, -400) / 2)

    def loss(self, parameters: Array, system: System, rows: int | None) -> tuple[float, Array]:
        """Minus the log posterior, and its gradient. `rows` is None if σ² is known to be 1."""
        found = system.evidence(self.tau(parameters))
        misfit, sigma2 = (
            (found.q, 1.0) if rows is None else (rows * np.log(found.q), found.q / rows)
        )
        pull = (found.factor - found.w**2 / sigma2) / 2  # the derivative in each log τ²
        level, fall = (np.bincount(self.chain, pull * t, len(self.rank)) for t in (1, self.depth))
        delta, slope = parameters[2:].reshape(2, -1)
        mu, slope = (parameters[1] - _LEANING) / _LEANING_SD, (slope - _SLOPE) / _SLOPE_SD
        width = _LEVEL_DF * _LEVEL_SCALE**2
        penalty = mu**2 + slope @ slope + (_LEVEL_DF + 1) * np.log1p(delta**2 / width).sum()
        gradient = [
            [level.sum(), mu / _LEANING_SD - 2 * np.log(self.rank) @ level],
            level + (_LEVEL_DF + 1) * delta / (width + delta**2),
            slope / _SLOPE_SD - fall,
        ]
        return float(found.log_det + misfit + penalty) / 2, np.concatenate(gradient)

    def search(
        self, system: System, rows: int | None, start: Array | None = None, tolerance: float = 1e-6
    ) -> tuple[Array, bool]:
        """The parameters at the posterior's mode, and whether the search converged."""
        if start is None:
            start = min(map(self.start, _STARTS), key=lambda at: self.loss(at, system, rows)[0])
        bounds, (base, slope) = self.bounds(), self.loss(start, system, rows)

        def gain(parameters: Array) -> tuple[float, Array]:
            if np.array_equal(parameters, start):
                return 0.0, slope
            value, gradient = self.loss(parameters, system, rows)
            return value - base, gradient  # so that the tolerance does not depend on the rows

        found = minimize(
            gain,
            start,
            method="L-BFGS-B",
            jac=True,
            bounds=bounds,
            options={"maxiter": MAX_STEPS, "maxcor": 20, "ftol": tolerance**2, "gtol": tolerance},
        )
        # Rounding can end a line search at the mode, so the gradient has the last word.
        move = np.clip(found.x - found.jac, bounds.lb, bounds.ub) - found.x
        return found.x, bool(found.success or np.abs(move).max() < 0.05)
