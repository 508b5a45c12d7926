"""Read a binomial response: two classes, or counts of successes and failures."""

import numpy as np

from amreg.core.families.spellings import CLASSES, ORDINAL
from amreg.core.matrix import Array
from amreg.data.columns import Categories, Numbers
from amreg.errors import AmregError, listing

_YES = ("yes", "y", "true", "t")


def event_last(levels: list[str]) -> list[str]:
    """Capitals sort first, but "Yes" is still the event. An order that was chosen stands."""
    if levels != sorted(levels):
        return levels
    return sorted(levels, key=lambda level: level.strip().casefold() in _YES)


def as_events(column: Categories, levels: list[str]) -> Numbers:
    """1 for the second of two levels, and 0 for the first."""
    if len(levels) < 2:
        raise AmregError(
            f"The response {column.name} has only one class, {listing(levels)}, so there is "
            "nothing to tell apart. Include rows of both."
        )
    if len(levels) > 2:
        other = ORDINAL if column.kind == "ordered" else CLASSES
        raise AmregError(
            f"The response {column.name} has {len(levels):,} classes ({listing(levels, 5)}), and "
            "a binomial one has two. Set one against the rest: "
            f"I({column.name} == {levels[-1]!r}). {other}"
        )
    places = column.positions(levels)
    if (new := (places < 0) & (column.codes >= 0)).any():
        raise AmregError(
            f"The response {column.name} has the class {column.levels[column.codes[new][0]]!r}, "
            f"but the fit knows only {listing(levels)}. Correct or drop those rows."
        )
    return Numbers(np.where(places < 0, np.nan, places), column.missing, name=column.name)


def as_shares(counts: Array, name: str) -> tuple[Array, Array]:
    """Each row's share of successes, and its number of trials."""
    if (counts < 0).any():
        raise AmregError(
            f"The response {name} has the negative count {np.nanmin(counts):g}. Give the "
            "successes and then the failures, as in cbind(k, n - k)."
        )
    trials = counts.sum(axis=1, dtype=np.float64)
    return counts[:, 0] / np.where(trials == 0, 1, trials), trials
