"""The orthonormal directions of a design, and the way back from them to its columns."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from amreg.core.aliasing import SUSPECT, eliminate
from amreg.core.matrix import Array, Problem, chunks, norm, norms
from amreg.core.triangle import Triangle
from amreg.errors import AmregError

# A residual this small beside the columns that add up to y is rounding: the fit is perfect.
_PERFECT = 1e-14


@dataclass(frozen=True)
class Components:
    """Principal components of the shrunk columns, once the unshrunk ones are projected out."""

    vectors: Array  # orthonormal, one column per component, for columns divided by `scale`
    scale: Array
    singular: Array
    spread: Array  # each column's length after the projection, before scaling
    projection: Array  # regression of the shrunk columns on the unshrunk ones
    left_out: float  # the size of the coefficients seen in the other directions; 0 if unknown

    @property
    def share(self) -> float:
        """The kept components' share of the variance."""
        total = norm(self.spread / self.scale)
        return min(1.0, (norm(self.singular) / total) ** 2) if total else 1.0

    @property
    def remainder(self) -> float:
        """The length of what the kept components leave of the columns; 0 if that is rounding."""
        rest = 1 - self.share
        return norm(self.spread / self.scale) * rest**0.5 if rest > 1e-13 else 0.0


@dataclass(frozen=True)
class Basis:
    """Q = X M, held as a triangle over the columns in `order`, or over their components."""

    order: Array  # the user's columns, in the order of the fit
    free: int  # how many of them are unshrunk
    kept: Array  # the positions that are not aliased
    r: Array
    aliases: Array  # each aliased column in terms of the directions
    components: Components | None = None

    @property
    def rank(self) -> int:
        return len(self.kept)

    @property
    def _candidates(self) -> Array:
        return self.order if self.components is None else self.order[: self.free]

    @cached_property
    def named(self) -> Array:
        """The user's columns that have a direction of their own; any components come after."""
        return self.order[self.kept[self.kept < len(self._candidates)]]

    @cached_property
    def aliased(self) -> Array:
        """The user's columns that were left out."""
        return np.delete(self._candidates, self.kept[: len(self.named)])

    @property
    def fragile(self) -> Array:
        """The user's columns that are kept here, but that R's looser tolerance would drop."""
        return self.named[(self.r.diagonal() <= SUSPECT * norms(self.r))[: len(self.named)]]

    @cached_property
    def matrix(self) -> Array:
        """M: a row per column of the user's, zero where it is aliased."""
        return self.coefficients(np.eye(self.rank))

    def coefficients(self, effects: Array) -> Array:
        """M times a vector or matrix of effects."""
        extra = self.components
        width = len(self.order) if extra is None else self.free + len(extra.singular)
        solved = np.zeros((width, *effects.shape[1:]))
        if self.rank:
            solved[self.kept] = solve_triangular(self.r, effects, check_finite=False)
        out = np.empty((len(self.order), *effects.shape[1:]))
        if extra is None:
            out[self.order] = solved
        else:
            out[self.order[: self.free]] = solved[: self.free]
            out[self.order[self.free :]] = ((extra.vectors @ solved[self.free :]).T / extra.scale).T
        return out

    def q_chunks(self, problem: Problem) -> Iterator[tuple[slice, Array]]:
        """Yield the rows of Q."""
        roots = problem.root_weights
        for span, block in chunks(problem.x, self.rank):
            yield span, (block @ self.matrix) * roots[span, None]

    def leverage(self, problem: Problem) -> Array:
        """The diagonal of least squares' hat matrix."""
        out = np.empty(len(problem.y))
        for span, q in self.q_chunks(problem):
            out[span] = np.einsum("ij,ij->i", q, q)
        return np.minimum(out, 1.0)

    def unsupported(self, x: Any) -> Array:
        """Flag rows in which an aliased column breaks the relation that it had in the fit."""
        out = np.zeros(x.shape[0], dtype=bool)
        if len(self.aliased):
            m = len(self.named)
            relation = solve_triangular(self.r[:m, :m], self.aliases[:m]) if m else self.aliases[:0]
            floor = 1e-9 * np.abs(self.aliases).max(axis=0, initial=0.0)
            for span, block in chunks(x, len(self.aliased)):
                kept, aliased = block[:, self.named], block[:, self.aliased]
                slack = 1e-6 * (abs(kept) @ np.abs(relation) + abs(aliased)) + floor
                out[span] = (np.abs(kept @ relation - aliased) > slack).any(axis=1)
        return out


@dataclass(frozen=True)
class LeastSquares:
    """The response in a basis: its effects z = Qᵀy, and what they leave."""

    basis: Basis
    effects: Array
    steps: Array  # of each direction: 0 if unshrunk, then 1, 2, ...
    rss: float
    n: int

    @property
    def d(self) -> int:
        """The residual degrees of freedom."""
        return self.n - self.basis.rank

    @property
    def unshrunk(self) -> int:
        """How many directions come before the shrunk ones."""
        return int(np.count_nonzero(self.steps == 0))

    @property
    def sizes(self) -> Array:
        """The number of directions in each step."""
        return np.bincount(self.steps)[1:]

    @property
    def sigma2(self) -> float:
        """Least squares' unbiased estimate of σ²."""
        return self.rss / self.d if self.d else float("nan")


def least_squares(
    triangle: Triangle, order: Array, steps: Array, components: Components | None = None
) -> LeastSquares:
    """Read the effects off a triangle whose columns belong to the given, increasing steps."""
    free = int(np.count_nonzero(steps == 0))
    work, kept = eliminate(triangle.r, len(steps))
    rank = len(kept)
    named = len(steps) if components is None else free
    aliased = np.delete(np.arange(named), kept[kept < named])
    basis = Basis(order, free, kept, work[:rank].take(kept, 1), work[:rank, aliased], components)
    effects, residual = work[:rank, -1].copy(), norm(work[rank:, -1])
    size = np.hypot(norm(effects), residual)
    if size and not 1e-153 < size < 1.3e154:
        raise AmregError(
            f"The response has length {size:.3g}, so floating point cannot hold its variance. "
            "Rescale it, or the weights."
        )
    floor = _rounding_error(basis.r, effects, residual)
    if residual <= floor:
        residual, effects[np.abs(effects) <= floor] = 0.0, 0.0
    numbered = np.cumsum(np.diff(steps[kept], prepend=0) > 0)
    return LeastSquares(basis, effects, numbered, residual * residual, triangle.n)


def _rounding_error(r: Array, effects: Array, residual: float) -> float:
    """How large a residual rounding alone could leave."""
    size = norm(effects)
    if size == 0 or residual > SUSPECT * size:
        return 0.0
    parts = solve_triangular(r / norms(r), effects, check_finite=False)
    return _PERFECT * min(size + float(np.abs(parts).sum()), 1e3 * size)
