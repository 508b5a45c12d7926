"""The uncertainty of a large text's coefficients, as a few draws from their posterior."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from amreg.core.matrix import Array, Block, Matrix, as_dense, chunks, norms


@dataclass(frozen=True)
class Draws:
    """Errors over σ, given the other shrunk coefficients. They are made when first needed."""

    columns: Array
    unshrunk: Array  # the columns whose coefficients make up for them
    projection: Array  # the regression of the first on those
    make: Callable[[], tuple[Array, Array]]  # what `rounded` returns

    @cached_property
    def stored(self) -> tuple[Array, Array]:
        return self.make()

    @cached_property
    def _root(self) -> Array:
        unit, steps = self.stored
        return steps * unit[:, None] / np.sqrt(steps.shape[1])

    @cached_property
    def _on_unshrunk(self) -> Array:
        return self.projection @ self._root

    def times(self, factor: float) -> "Draws":
        """The same draws, rescaled."""
        return replace(self, make=lambda: (self.stored[0] * factor, self.stored[1]))

    def spread(self, block: Block) -> Array:
        """Rows of the user's columns, times a root of the covariance."""
        unshrunk = as_dense(block[:, self.unshrunk])
        return block[:, self.columns] @ self._root - unshrunk @ self._on_unshrunk

    def lengths(self, block: Block) -> Array:
        """The standard error that they add to each row."""
        if not csr_array(block[:, np.append(self.columns, self.unshrunk)]).nnz:
            return np.zeros(block.shape[0])  # and so a covariate's needs no draws
        return norms(self.spread(block), axis=1)

    def squares(self, x: Matrix) -> Array:
        """What they add to each row's leverage, at a weight of 1."""
        out = np.empty(x.shape[0])
        for span, block in chunks(x, self._root.shape[1]):
            out[span] = self.lengths(block) ** 2
        return out


def rounded(make: Callable[[], Array]) -> tuple[Array, Array]:
    """Each coefficient's unit, and its draws as bytes, which is finer than a few draws can tell."""
    draws = make()
    unit = np.abs(draws).max(axis=1) / 127
    return unit, np.round(draws / np.where(unit > 0, unit, 1)[:, None]).astype(np.int8)
