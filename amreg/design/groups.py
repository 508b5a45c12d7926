"""A formula's groupings: their names, their levels, and the columns that vary by level."""

from collections.abc import Iterable
from dataclasses import dataclass

from amreg.core.matrix import Grouping
from amreg.data.names import repeated
from amreg.design.frame_matrix import Plan
from amreg.errors import AmregError

# The other groupings' effects are solved for in one dense system.
MOST_CROSSED = 3000
MOST_VARYING = 100


@dataclass(frozen=True)
class Group:
    """All the group terms that share a grouping."""

    key: str  # of the variable that gives each row's level
    name: str
    text: str  # of those terms
    levels: tuple[str, ...]
    columns: list[str]
    terms: list[tuple[str, ...]]  # of each column; empty for the intercept
    plans: list[Plan]  # for each set of columns that may be correlated

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(plan.width for plan in self.plans)

    @property
    def grouping(self) -> Grouping:
        return Grouping(len(self.levels), self.sizes)


def largest_first(groups: Iterable[Group]) -> list[Group]:
    """Check the groupings, and put them in the order of the fit."""
    found = sorted(groups, key=lambda group: -group.grouping.effects)
    for group in found:
        if len(group.columns) > MOST_VARYING:
            raise AmregError(
                f"{group.text} lets {len(group.columns):,} columns vary, and the limit is "
                f"{MOST_VARYING}. For a categorical x write (1 | g) + (1 | g:x)."
            )
        if twice := repeated(group.columns):
            raise AmregError(
                f"{group.text} lets {min(twice)} vary by {group.name} twice. (x | g) has the "
                "intercept in it; for a slope alone write (0 + x | g)."
            )
    if (crossed := sum(group.grouping.effects for group in found[1:])) > MOST_CROSSED:
        raise AmregError(
            f"Only the largest grouping, {found[0].name}, may have any number of levels. The "
            f"others have {crossed:,} effects in all, most of them for {found[1].name}, and the "
            f"limit is {MOST_CROSSED:,}. Pool its rare levels, or leave it out."
        )
    return found
