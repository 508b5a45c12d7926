"""Functions that make, change or unmake categoricals."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from amreg.design.learning import MOMENTS, Site
from amreg.design.operators import level_numbers
from amreg.design.values import (
    Array,
    Categories,
    Column,
    Numbers,
    absent,
    any_missing,
    as_categories,
    as_vector,
    categories,
    describe,
    elementwise,
    flag,
    label,
    numbers,
    parses,
    size,
    whole,
)
from amreg.errors import AmregError, count, listing
from amreg.limits import MAX_COLUMNS


@dataclass(frozen=True)
class Contrast:
    """The second argument of C()."""

    name: str
    reference: Any = None
    by_position: bool = False  # a number is R's base=, and not a level's name
    size: Any = None  # R's n


CONTRASTS = {
    spelling: Contrast(name)
    for name in ("treatment", "sum", "helmert", "poly")
    for spelling in (f"contr.{name}", name.title())
}


def _names(value: Any, what: str) -> list[str]:
    items = value if isinstance(value, tuple) else (value,)
    if not all(isinstance(item, str | float | bool) for item in items):
        raise AmregError(f"{what} must be constants, as in c('a', 'b'), not {describe(value)}.")
    return [label(item) for item in items]


def _in_order(codes: Array, names: list[str], missing: Array | None) -> Categories:
    found = categories(codes, names, ((rank,) for rank in range(len(names))))
    return replace(found, missing=missing)


def _drop_unused(column: Categories) -> Categories:
    used = np.flatnonzero(np.bincount(column.codes + 1)[1:])
    levels, ranks = [column.levels[at] for at in used], [column.ranks[at] for at in used]
    return replace(column, codes=column.positions(levels), levels=levels, ranks=ranks)


def _as_factor(site: Site, x: Any) -> Categories:
    """Unlike factor(), it keeps unused levels."""
    column = as_categories(x)
    return replace(column, kind="category") if column.kind == "text" else column


def _factor(
    site: Site, x: Any, levels: Any = None, labels: Any = None, *, ordered: Any = None
) -> Categories:
    column = _drop_unused(as_categories(x))
    is_ordered = column.kind == "ordered" if ordered is None else flag(ordered, "ordered")
    if levels is not None or labels is not None:
        known = site.levels(column, ranked=True) if levels is None else _names(levels, "levels")
        names = known if labels is None else _names(labels, "labels")
        if len(names) != len(known) or len(set(known)) < len(known):
            raise AmregError(f"give each of the levels {listing(known)} once, with one label each.")
        codes = column.positions(known)
        outside = (codes < 0) & (column.codes >= 0)
        if outside.any():
            value = column.levels[column.codes[outside][0]]
            problem = f"{column.name!r} has the value {value!r}, which is not among the levels"
            if site.memory.mode == "replay":
                raise AmregError(f"{problem} {listing(known)}. Correct it or drop those rows.")
            site.warn(f"{problem}. Such rows count as missing; list it to keep them.")
        column = _in_order(codes, names, absent(column, len(codes)) | outside)
    return replace(column, kind="ordered" if is_ordered else "category")


def _ordered(site: Site, x: Any, levels: Any = None, labels: Any = None) -> Categories:
    return _factor(site, x, levels, labels, ordered=True)


def _as_character(site: Site, x: Any) -> Categories:
    """The contrast marks it as meant to be categorical, though it may be numbers as text."""
    column = as_categories(x)
    ranks = [(level,) for level in column.levels]
    return replace(column, ranks=ranks, kind="text", contrast="treatment", numeric=False)


def _put_first(site: Site, column: Categories, reference: Any, *, by_position: bool) -> Categories:
    if isinstance(reference, tuple):
        raise AmregError(f"the reference must be one level, not {reference!r}.")
    levels, name = site.levels(column), _names(reference, "the reference")[0]
    if isinstance(reference, float) and reference in range(1, len(levels) + 1) and by_position:
        numbered = levels[int(reference) - 1]
        if name in levels and name != numbered:
            raise AmregError(
                f"{name} could mean the level {name!r} or, as in R, level number {name}, "
                f"which is {numbered!r}. Put the level's name in quotes."
            )
        name = numbered
    if name not in levels:
        raise AmregError(f"{column.name!r} has no level {name!r}. Use one of {listing(levels)}.")
    rank = {level: (-1 if level == name else at,) for at, level in enumerate(levels)}
    ranks = [rank.get(level, (len(levels), level)) for level in column.levels]
    return replace(column, ranks=ranks, kind="category")


def _relevel(site: Site, x: Any, ref: Any) -> Categories:
    column = as_categories(x)
    if column.kind == "ordered":
        raise AmregError("an ordered categorical has no reference. Use factor(x, ordered=FALSE).")
    return _put_first(site, column, ref, by_position=True)


def _contrast(spelling: str, name: str) -> Callable[..., Contrast]:
    def plain(site: Site, n: Any = None) -> Contrast:
        return Contrast(name, size=n)

    def r_treatment(site: Site, n: Any = None, base: Any = None) -> Contrast:
        if isinstance(n, str) and base is None:  # formulaic's spelling
            return Contrast(name, n)
        return Contrast(name, base, True, n)

    def treatment(site: Site, reference: Any = None) -> Contrast:
        return Contrast(name, reference)

    if name != "treatment":
        return plain
    return treatment if spelling == "Treatment" else r_treatment


def _coded(
    site: Site, x: Any, contrasts: Any = None, *, levels: Any = None, base: Any = None
) -> Categories:
    column = _factor(site, x, levels)
    if base is not None and (contrasts is None or contrasts is CONTRASTS["contr.treatment"]):
        contrasts = Contrast("treatment", base, True)
    elif base is not None:
        raise AmregError("base goes only with plain treatment contrasts. Leave it out.")
    if contrasts is None:
        return column
    if not isinstance(contrasts, Contrast):
        raise AmregError(f"the contrasts must be one of {listing(CONTRASTS, quote=False)}.")
    if contrasts.size is not None and contrasts.size != len(site.levels(column)):
        raise AmregError(
            f"as in R, the contrasts' first argument is the number of levels, which is "
            f"{len(site.levels(column))}. To choose the reference, write Treatment('name')."
        )
    if contrasts.reference is not None:
        column = _put_first(site, column, contrasts.reference, by_position=contrasts.by_position)
    return replace(column, contrast=contrasts.name)


def _interaction(site: Site, x: Any, *others: Any, sep: Any = ".", drop: Any = True) -> Categories:
    """Levels are the combinations that occur, the first column varying fastest."""
    columns = [as_categories(value) for value in (x, *others)]
    joined = replace(columns[0], ranks=[(rank,) for rank in columns[0].ranks])
    for column in columns[1:]:
        width, known = len(joined.levels), (joined.codes >= 0) & (column.codes >= 0)
        codes = np.full(len(known), -1)
        codes[known], cells = pd.factorize((column.codes.astype(int) * width + joined.codes)[known])
        pairs = [divmod(cell, width) for cell in cells.tolist()]
        names = [f"{joined.levels[a]}{sep}{column.levels[b]}" for b, a in pairs]
        if len(set(names)) < len(names):
            raise AmregError(f"two combinations get one name. Use another sep than {sep!r}.")
        joined = Categories(codes, names, [(column.ranks[b], *joined.ranks[a]) for b, a in pairs])
    return Categories(joined.codes, joined.levels, joined.ranks, any_missing(columns))


def _cut(
    site: Site,
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: Any = False,
    right: Any = True,
    dig_lab: Any = 3,
    ordered_result: Any = False,
) -> Column:
    column = as_vector(x)
    edges, values = _edges(site, column, breaks), column.values
    right, lowest = flag(right, "right"), flag(include_lowest, "include.lowest")
    codes = np.searchsorted(edges, values, side="left" if right else "right") - 1
    if lowest:
        codes[values == edges[0 if right else -1]] = 0 if right else len(edges) - 2
    unknown = np.isnan(values)
    outside = ((codes < 0) | (codes >= len(edges) - 1)) & ~unknown
    if site.memory.rows is not None:
        # Rows held out for cross-validation join the outer bins, so that they can be scored.
        held = outside & ~site.memory.rows
        codes[held], outside[held] = np.clip(codes[held], 0, len(edges) - 2), False
    if outside.any():
        problem = (
            f"{column.name} lies outside the breaks, {edges[0]:g} to {edges[-1]:g}, in "
            f"{count(int(outside.sum()), 'row')} (such as {values[outside][0]:g})"
        )
        if not isinstance(breaks, tuple):
            raise AmregError(f"{problem}. Fit with breaks such as c(-Inf, 1, 2, Inf).")
        site.warn(f"{problem}. Such rows count as missing; widen the breaks to keep them.")
    codes[outside | unknown] = -1
    missing = absent(column, len(codes)) | outside
    if labels is False:
        return Numbers(np.where(codes < 0, np.nan, codes + 1.0), missing)
    digits = whole(dig_lab, "dig.lab", 1, 17)
    names = _intervals(edges, right, lowest, digits) if labels is None else _names(labels, "labels")
    if len(names) != len(edges) - 1:
        raise AmregError(f"there are {len(edges) - 1} intervals but {len(names)} labels.")
    kind = "ordered" if flag(ordered_result, "ordered_result") else "category"
    return replace(_in_order(codes, names, missing), kind=kind)


def _edges(site: Site, column: Numbers, breaks: Any) -> Array:
    if isinstance(breaks, tuple):
        edges = np.sort(numbers(breaks, "breaks"))
    else:
        moments = site.learn(MOMENTS, column)
        low, high = moments["min"], moments["max"]
        edges = np.linspace(low, high, whole(breaks, "breaks", 2, MAX_COLUMNS) + 1)
        edges[[0, -1]] += np.array([-1, 1]) * (high - low) / 1000
    if len(edges) < 2 or not (edges[1:] > edges[:-1]).all():
        raise AmregError(f"the breaks must be distinct numbers, not {listing(edges.tolist())}.")
    return edges


def _intervals(edges: Array, right: bool, lowest: bool, digits: int) -> list[str]:
    """R's names for the intervals, with as many digits as tell the breaks apart."""
    for places in range(digits, 18):
        texts = [f"{edge + 0:.{places}g}".replace("inf", "Inf") for edge in edges]
        if len(set(texts)) == len(texts):
            break
    names = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in pairwise(texts)]
    if lowest:
        end = 0 if right else -1
        names[end] = f"[{names[end][1:-1]}]"
    return names


def _as_numeric(site: Site, x: Any) -> Any:
    """As in R: text is parsed, and a categorical gives the numbers of its levels."""
    if not isinstance(x, Categories):
        return elementwise(np.positive, x)
    if x.kind != "text":
        return level_numbers(site, x)
    parsed = np.array([*(float(text) if parses(text) else np.nan for text in x.levels), np.nan])
    values = parsed[x.codes]
    failed = np.isnan(values) & (x.codes >= 0)
    if failed.any():
        problem = f"{x.name!r} holds {x.levels[x.codes[failed][0]]!r}, which is not a plain number"
        if site.memory.mode == "learn" and np.isnan(parsed).all():
            raise AmregError(f"{problem}. Clean it, or number its levels: as.numeric(factor(x)).")
        site.warn(f"{problem}. {count(int(failed.sum()), 'row')} of this kind count as missing.")
    return Numbers(values, absent(x, size(x)) | failed)


def _as_integer(site: Site, x: Any) -> Any:
    return elementwise(np.trunc, _as_numeric(site, x))


FUNCTIONS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(["factor", "droplevels"], _factor),
    "as.factor": _as_factor,
    **dict.fromkeys(["ordered", "as.ordered"], _ordered),
    **dict.fromkeys(["as.numeric", "as.double"], _as_numeric),
    **{spelling: _contrast(spelling, contrast.name) for spelling, contrast in CONTRASTS.items()},
    "as.integer": _as_integer,
    "as.character": _as_character,
    "C": _coded,
    "relevel": _relevel,
    "interaction": _interaction,
    "cut": _cut,
}
