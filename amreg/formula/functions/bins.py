"""R's cut(): numbers into intervals."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from amreg.core.matrix import Array
from amreg.data.columns import Column, Kind, Numbers, absent, as_vector, in_order
from amreg.errors import AmregError, Doubt, listing
from amreg.formula.functions.factors import level_names
from amreg.formula.state import Site
from amreg.formula.statistics import MOMENTS
from amreg.formula.values import Function, Value, flag, numbers, whole
from amreg.limits import MAX_COLUMNS


def _cut(
    site: Site,
    x: Value,
    breaks: Value,
    labels: Value = None,
    include_lowest: Value = False,
    right: Value = True,
    dig_lab: Value = 3,
    ordered_result: Value = False,
) -> Column:
    """Turn numbers into a categorical of intervals, as in R.

    Parameters
    ----------
    x
        A numeric column.
    breaks
        The edges, as in ``c(0, 18, 65, Inf)``, or a number of intervals of equal width.
    labels
        A name for each interval.
    include_lowest
        Whether the outermost edge that would be left out belongs to its interval.
    right
        Whether an interval includes its right edge, and not its left one.
    dig_lab
        The number of digits in the default labels.
    ordered_result
        Whether the result is an ordered categorical.
    """
    column = as_vector(x)
    edges = _edges(site, column, breaks)
    values = column.values
    right = flag(right, "right")
    lowest = flag(include_lowest, "include.lowest")
    codes = np.searchsorted(edges, values, side="left" if right else "right") - 1
    if lowest:
        codes[values == edges[0 if right else -1]] = 0 if right else len(edges) - 2
    unknown = np.isnan(values)
    outside = ((codes < 0) | (codes >= len(edges) - 1)) & ~unknown
    if site.memory.rows is not None:
        # Rows held out for cross-validation join the outer bins, so that they can be scored.
        held = outside & ~site.memory.rows
        codes[held] = np.clip(codes[held], 0, len(edges) - 2)
        outside[held] = False
    if outside.any():
        problem = (
            f"{column.name} lies outside the breaks, {edges[0]:g} to {edges[-1]:g}, in "
            f"{{rows}} (such as {values[outside][0]:g})"
        )
        rows = int(outside.sum())
        if not isinstance(breaks, tuple):
            raise AmregError(
                f"{Doubt(problem, rows=rows)}. Fit with breaks such as c(-Inf, 1, 2, Inf)."
            )
        remedy = "Such rows count as missing; widen the breaks to keep them."
        site.warn("outside", f"{problem}. {remedy}", rows)
    codes[outside | unknown] = -1
    missing = absent(column, len(codes)) | outside
    if labels is False:
        return Numbers(np.where(codes < 0, np.nan, codes + 1.0), missing)
    digits = whole(dig_lab, "dig.lab", 1, 17)
    names = (
        _intervals(edges, right, lowest, digits)
        if labels is None
        else level_names(labels, "labels")
    )
    if len(names) != len(edges) - 1:
        raise AmregError(f"there are {len(edges) - 1} intervals but {len(names)} labels.")
    kind: Kind = "ordered" if flag(ordered_result, "ordered_result") else "category"
    return replace(in_order(codes, names, missing), kind=kind)


def _edges(site: Site, column: Numbers, breaks: Value) -> Array:
    if isinstance(breaks, tuple):
        edges = np.sort(numbers(breaks, "breaks"))
    else:
        moments = site.learn(MOMENTS, column)
        low = moments["min"]
        high = moments["max"]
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


FUNCTIONS: dict[str, Function] = {"cut": _cut}
