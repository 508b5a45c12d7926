"""The terms of a design as a rule sees them: their order, and how each becomes a chain."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from amreg.core.components.pca import PCA
from amreg.core.matrix import Array
from amreg.core.rules.pav import numbered

# In place of a term's number: a chain that runs through all the shrunk terms.
ALL_TERMS = -1


@dataclass(frozen=True, eq=False)
class Smooth:
    """A spline's straight line and its wiggles, as combinations of its columns."""

    line: Array  # one column, or none if the curve is cyclic
    wiggles: Array  # each has roughness ∫f″² of 1, and is orthogonal to the others in that sense


@dataclass(frozen=True)
class Flat:
    """Any orthonormal basis of the columns, all at one depth."""


ChainKind = PCA | Smooth | Flat


@dataclass(frozen=True)
class ChainPlan:
    """How to make a chain whose directions are combinations of some columns."""

    term: int
    columns: Array
    chain_kind: ChainKind
    margins: Array = field(default_factory=lambda: np.zeros(0, dtype=np.intp))  # projected out


@dataclass(frozen=True)
class Layout:
    """Within a tie, ordered bases take their steps side by side."""

    term_of: Array  # for each column; -1 for the intercept
    inner_step: Array  # a column's step within an ordered basis, and else 0
    term_rank: Array  # for each term: 0 if it is unshrunk, then 1, 2, ...; equal for a tie
    chain_plans: tuple[ChainPlan, ...] = ()
    reweighted: bool = False  # the rows will be factored again and again, as under new weights
    own_chains: bool = False  # each term has a chain of its own, as under the decay rule

    @property
    def intercept(self) -> bool:
        return bool(self.term_of[0] < 0)

    @cached_property
    def column_rank(self) -> Array:
        return np.append(self.term_rank, 0)[self.term_of]

    @cached_property
    def arranged(self) -> tuple[Array, Array]:
        """The columns in the order of the fit, and the step of each."""
        return arrange(self.column_rank, self.inner_step)

    @property
    def order(self) -> Array:
        return self.arranged[0]

    @property
    def free(self) -> int:
        """The number of unshrunk columns."""
        return int(np.count_nonzero(self.column_rank == 0))


def arrange(term_rank: Array, inner_step: Array) -> tuple[Array, Array]:
    """Sort by rank and then by inner step. Returns the order, and its steps: 0 if unshrunk."""
    rank = term_rank * (inner_step.max(initial=0) + 1) + inner_step * (term_rank > 0)
    order = np.argsort(rank, kind="stable")
    return order, numbered(rank[order])
