"""Chosen products of waves, as further columns of a design."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from amreg.core.matrix import Array, Block, Matrix
from amreg.core.products.waves import Waves


@dataclass(frozen=True)
class Products:
    """Each column multiplies two waves. Those of one pair of variables stand together."""

    waves: tuple[Waves, ...]  # of each variable
    left: Array  # for each column: a position among all the variables' waves, end to end
    right: Array

    @classmethod
    def choose(
        cls, waves: list[Waves], standing: Array, allowed: Array, most: int
    ) -> tuple["Products", Array]:
        """The products with the most standing and the least depth, and their variables' positions.

        `allowed` says which variables may pair with which.
        """
        every = cls(tuple(waves), np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp))
        score = standing[every.variable] - every.depth
        # A wave beyond these has too many better ones before it.
        best = np.sort(np.argsort(-score.round(6), kind="stable")[: 2 * most])
        left, right = (best[side] for side in np.triu_indices(len(best)))
        pairs = np.flatnonzero(allowed[every.variable[left], every.variable[right]])
        total = (score[left[pairs]] + score[right[pairs]]).round(6)
        pairs = pairs[np.argsort(-total, kind="stable")[:most]]
        left, right = left[pairs], right[pairs]
        order = np.lexsort((every.variable[right], every.variable[left]))
        used = np.unique(every.variable[np.append(left, right)])
        position = np.cumsum(np.isin(every.variable, used)) - 1
        kept = tuple(waves[at] for at in used)
        return cls(kept, position[left[order]], position[right[order]]), used

    @cached_property
    def variable(self) -> Array:
        """That of each wave."""
        return np.repeat(np.arange(len(self.waves)), [len(own.depth) for own in self.waves])

    @cached_property
    def depth(self) -> Array:
        """That of each wave."""
        return np.concatenate([np.zeros(0), *(own.depth for own in self.waves)])

    @cached_property
    def variables(self) -> Array:
        """The two variables of each column, as two rows."""
        return self.variable[[self.left, self.right]]

    @cached_property
    def pair(self) -> Array:
        """For each column, the number of its pair."""
        return np.cumsum(np.diff(self.variables, prepend=self.variables[:, :1]).any(axis=0))

    @cached_property
    def terms(self) -> list[tuple[int, int]]:
        """The two terms of each pair."""
        first = np.unique(self.pair, return_index=True)[1]
        return [(self.waves[a].term, self.waves[b].term) for a, b in self.variables.T[first]]

    def at(self, block: Block, pair: int | None = None) -> Array:
        """The columns of all the pairs or of one, given the same rows of the rest of the design."""
        own = slice(None) if pair is None else self.pair == pair
        waves = np.empty((len(self.depth), block.shape[0]))
        for at in np.unique(self.variables[:, own]):
            waves[self.variable == at] = self.waves[at].at(block).T
        out = waves[self.left[own]]
        out *= waves[self.right[own]]
        return out.T

    def beside(self, x: Matrix) -> Matrix:
        """A design with these after its own columns."""
        return replace(x, dense=_Beside(x, self))


@dataclass(frozen=True)
class _Beside:
    """A matrix's dense columns and then its products, which are made a chunk at a time."""

    x: Matrix
    products: Products

    @property
    def shape(self) -> tuple[int, int]:
        rows, width = self.x.dense.shape
        return rows, width + len(self.products.left)

    def __getitem__(self, rows: Array) -> "_Beside":
        return replace(self, x=self.x[rows])

    def fill(self, span: slice, out: Array, places: Array) -> None:
        width = self.x.dense.shape[1]
        self.x.dense.fill(span, out, places[:width])
        as_it_is = self.x.sparse is None and (places[:width] == np.arange(width)).all()
        with np.errstate(over="ignore", invalid="ignore"):
            out[:, places[width:]] = self.products.at(out if as_it_is else self.x.block(span))
