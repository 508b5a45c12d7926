"""What a rule fits in place of the user's columns: some as they are, and mixtures of others."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from amreg.core.components.pca import Components
from amreg.core.layout import ALL_TERMS, Layout, arrange
from amreg.core.matrix import Array, Block, Matrix, Problem, as_dense, product


@dataclass(frozen=True)
class Rotation:
    """One chain's directions, as mixtures of the user's columns."""

    term: int
    columns: Array
    loadings: Array  # a row for each column, and a column for each direction
    rung: Array  # each direction's step within the chain
    depth: Array  # how far down the chain each direction lies, for the decay rule
    components: Components | None = None  # if they are principal components


@dataclass(frozen=True)
class Coordinates:
    """A slot for each column or mixture, in the order of the fit."""

    width: int  # the number of the user's columns
    sources: Array  # for each slot: the user's column, or -1 - i for a direction of rotation i
    steps: Array  # for each slot: 0 if it is unshrunk, then 1, 2, ...
    rotations: tuple[Rotation, ...] = ()
    lead: int | None = None

    @classmethod
    def of(
        cls, layout: Layout, rotations: Sequence[Rotation] = (), lead: int | None = None
    ) -> "Coordinates":
        """The layout's columns, with those of the rotated terms replaced.

        The rotations of the same term as number `lead` come straight after the unshrunk columns.
        """
        width = len(layout.term_of)
        if not rotations:
            return cls(width, *layout.arranged)
        tiers, terms = layout.column_tier, [rotation.term for rotation in rotations]
        own = np.flatnonzero(tiers == 0 if ALL_TERMS in terms else ~np.isin(layout.term_of, terms))
        sizes = [len(rotation.rung) for rotation in rotations]
        ranks = [2 if term == ALL_TERMS else 2 * layout.tier[term] for term in terms]
        if lead is not None:
            ranks = [1 if term == terms[lead] else r for term, r in zip(terms, ranks, strict=True)]
        sources = np.append(own, np.repeat(-1 - np.arange(len(sizes)), sizes))
        order, steps = arrange(
            np.append(2 * tiers[own], np.repeat(ranks, sizes)),
            np.concatenate([layout.rung[own], *(rotation.rung for rotation in rotations)]),
        )
        return cls(width, sources[order], steps, tuple(rotations), lead)

    @property
    def free(self) -> int:
        """The number of unshrunk slots."""
        return int(np.count_nonzero(self.steps == 0))

    @cached_property
    def own(self) -> Array:
        """The slots that hold a column of the user's."""
        return np.flatnonzero(self.sources >= 0)

    @property
    def depth(self) -> Array:
        """How far down its rotation's chain each slot lies; 0 for a column of the user's."""
        out = np.zeros(len(self.sources))
        for at, rotation in enumerate(self.rotations):
            out[self.slots(at)] = rotation.depth
        return out

    def slots(self, rotation: int) -> Array:
        """The slots of one of the rotations."""
        return np.flatnonzero(self.sources == -1 - rotation)

    def terms(self, term_of: Array) -> Array:
        """Each slot's term, which is -1 for the intercept and for components of all the terms."""
        rotated = np.array([rotation.term for rotation in reversed(self.rotations)], dtype=np.intp)
        return np.append(term_of, rotated)[self.sources]

    def without_lead(self) -> "Coordinates":
        """The slots outside the leading rotation."""
        at = self.lead or 0
        keep = self.sources != -1 - at
        sources = self.sources[keep] + (self.sources[keep] < -1 - at)
        rotations = self.rotations[:at] + self.rotations[at + 1 :]
        return Coordinates(self.width, sources, self.steps[keep], rotations)

    def expand(self, values: Array) -> Array:
        """Coefficients of the slots as coefficients of the user's columns."""
        out = np.zeros((self.width, *values.shape[1:]))
        out[self.sources[self.own]] = values[self.own] if self.rotations else values
        for at, rotation in enumerate(self.rotations):
            out[rotation.columns] += product(rotation.loadings, values[self.slots(at)])
        return out

    def reduce(self, block: Block) -> Array:
        """Rows of the user's columns as rows of the slots."""
        out = np.empty((block.shape[0], len(self.sources)), order="F")
        out[:, self.own] = as_dense(block[:, self.sources[self.own]])
        for at, rotation in enumerate(self.rotations):
            own = block[:, rotation.columns]
            dense = isinstance(own, np.ndarray)
            out[:, self.slots(at)] = (
                product(as_dense(own), rotation.loadings) if dense else own @ rotation.loadings
            )
        return out

    def pose(self, problem: Problem) -> Problem:
        """A problem whose columns, in its order, are the slots."""
        if not self.rotations and len(self.sources) == self.width:
            return replace(problem, order=self.sources)
        scores = Matrix(_Scores(problem.x, self))
        return replace(problem, x=scores, order=np.arange(len(self.sources)))


@dataclass(frozen=True)
class _Scores:
    """A matrix in other coordinates, made a chunk at a time."""

    x: Matrix
    coordinates: Coordinates

    @property
    def shape(self) -> tuple[int, int]:
        return self.x.shape[0], len(self.coordinates.sources)

    def __getitem__(self, rows: Array) -> "_Scores":
        return replace(self, x=self.x[rows])

    def fill(self, span: slice, out: Array, slots: Array) -> None:
        out[:, slots] = self.coordinates.reduce(self.x.block(span))
