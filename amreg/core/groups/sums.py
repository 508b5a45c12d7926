"""All that a fit needs of the rows to integrate the groups out. It merges over chunks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy.sparse import csr_array

from amreg.core.factorising.coordinates import Coordinates
from amreg.core.groups.levels import by_level
from amreg.core.matrix import (
    Array,
    Block,
    Grouping,
    Problem,
    add_up,
    chunks,
    effect_rows,
    group_columns,
    split_effects,
)


@dataclass(frozen=True)
class Sums:
    """Weighted cross-products with Z, which has a column for each effect."""

    groupings: tuple[Grouping, ...]
    own: tuple[Array, ...]  # for each grouping and level, those of its own columns
    crossed: csr_array  # with the columns of all the groupings but the first
    shared: Array  # with the coordinates and y

    @classmethod
    def of(cls, problem: Problem, coordinates: Coordinates) -> "Sums":
        """Each chunk touches only its own levels, so the cost is linear in rows and levels."""
        x = problem.x
        groupings = tuple(member.grouping for member in x.groups)
        weights = problem.root_weights**2
        shared = np.zeros((sum(g.effects for g in groupings), coordinates.size + 1))
        own = tuple(np.zeros((g.levels, g.width, g.width)) for g in groupings)
        for span, block in chunks(x, coordinates.size):
            places = zip(x.groups, own, split_effects(groupings, shared), strict=True)
            for member, with_own, with_shared in places:
                levels, codes = np.unique(member.codes[span], return_inverse=True)
                values = member.values(span)
                z = effect_rows(codes, values * weights[span, None], len(levels)).T
                along = coordinates.reduce(cast(Block, z @ block))
                found = np.column_stack([along, z @ problem.y[span]])
                with_shared[levels] += found.reshape(len(levels), len(values.T), -1)
                with_own[levels] += (z @ values).reshape(len(levels), len(values.T), -1)
        crossed = csr_array((len(shared), 0))
        if len(groupings) > 1:
            every = group_columns(x.groups, slice(0, len(weights)))
            others = every[:, groupings[0].effects :]
            crossed = csr_array(every.T @ others.multiply(weights[:, None]))
        return cls(groupings, own, crossed, shared)

    @classmethod
    def merge(cls, parts: Sequence["Sums"]) -> "Sums":
        return cls(
            parts[0].groupings,
            tuple(map(add_up, zip(*(part.own for part in parts), strict=True))),
            sum((part.crossed for part in parts[1:]), parts[0].crossed),
            add_up([part.shared for part in parts]),
        )

    def times(self, effects: Array) -> Array:
        """ZᵀWZ times a matrix that has a row for each effect."""
        first = self.groupings[0].effects
        out = by_level(self.own[0], effects[:first])
        if first == len(effects):
            return out
        return np.vstack([out + self.crossed[:first] @ effects[first:], self.crossed.T @ effects])
