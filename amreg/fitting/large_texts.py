"""Which sparse terms are so large that they are fitted without their components."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from amreg.core.components.pca import PCA
from amreg.core.factorising.coordinates import Chain
from amreg.core.layout import ChainPlan, Layout
from amreg.core.matrix import Array, norm
from amreg.core.texts.columns import Projected
from amreg.model.rows import Chunk

# A sparse term is large if it has more rows and more columns than this.
LARGE = 2000
# Each other column costs a recurrence, so beside more than this the components are cheaper.
_MOST_BESIDE = 300
# The recurrence cannot follow columns that are so many times as long as the usual one.
_MOST_UNEVEN = 1e4


@dataclass(frozen=True)
class Texts:
    """The sparse terms that are fitted together, as one chain in which each has its own scale."""

    chunk: Chunk
    plans: list[ChainPlan]
    most_slope: float = 8  # of their prior; 1 is ridge

    @classmethod
    def among(cls, chunk: Chunk, layout: Layout) -> "Texts | None":
        """Those of a design, unless it is better fitted through their components."""
        x = chunk.design.x
        if x.sparse is None or x.dummies or x.groups or not layout.own_chains:
            return None
        plans = [
            plan
            for plan in layout.chain_plans
            if isinstance(plan.chain_kind, PCA)
            and plan.chain_kind.k is None
            and np.isin(plan.columns, x.sparse_columns).all()
        ]
        sizes = [len(plan.columns) for plan in plans]
        found = cls(chunk, plans)
        large = min(len(found.rows.y), max(sizes, default=0)) > LARGE
        few_beside = x.shape[1] - sum(sizes) <= _MOST_BESIDE
        return found if large and few_beside and found._even() else None

    @cached_property
    def rows(self) -> Chunk:
        """Those that count."""
        return self.chunk.counted

    @cached_property
    def columns(self) -> Array:
        return np.concatenate([plan.columns for plan in self.plans])

    @cached_property
    def text(self) -> Array:
        """For each of those, the number of its plan."""
        return np.repeat(np.arange(len(self.plans)), [len(plan.columns) for plan in self.plans])

    @cached_property
    def x(self) -> csr_array:
        design = self.rows.design.x
        assert design.sparse is not None
        places = np.searchsorted(design.sparse_columns, self.columns)
        every = np.array_equal(places, np.arange(design.sparse.shape[1]))
        own = csr_array(design.sparse if every else design.sparse[:, places])
        return own.astype(np.float64, copy=False)

    @cached_property
    def weights(self) -> Array:
        return np.ones(len(self.rows.y)) if self.rows.weights is None else self.rows.weights

    def _even(self) -> bool:
        """Does every text vary, with no column that drowns the rest?"""
        roots = np.sqrt(self.weights)
        with np.errstate(over="ignore", invalid="ignore"):
            spread = Projected(self.x, roots, np.ones(0), roots[:, None] / norm(roots)).spread()
        parts = [spread[(self.text == at) & (spread > 0)] for at in range(len(self.plans))]
        return all(len(part) and part.max() < _MOST_UNEVEN * np.median(part) for part in parts)

    def chains(self) -> list[Chain]:
        """Chains with no directions, which leave the texts out of a fit."""
        none = np.zeros(0, dtype=np.intp)
        return [
            Chain(plan.term, plan.columns, np.zeros((len(plan.columns), 0)), none, none * 0.0)
            for plan in self.plans
        ]

    @cached_property
    def without(self) -> Chunk:
        """The rows with their texts emptied, so that a pass that leaves those out costs less."""
        chunk = self.chunk
        x = chunk.design.x
        assert x.sparse is not None
        others = ~np.isin(x.sparse_columns, self.columns)
        sparse = csr_array(x.sparse.multiply(others) if others.any() else x.sparse.shape)
        sparse.eliminate_zeros()
        return replace(chunk, design=replace(chunk.design, x=replace(x, sparse=sparse)))
