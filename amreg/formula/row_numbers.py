"""Catch a column of row numbers that a . has swept in among the predictors."""

import re
from collections.abc import Sequence

import numpy as np

from amreg.core.distribution import Distribution
from amreg.core.matrix import Array
from amreg.data.columns import Column, Numbers
from amreg.formula.state import Memory, Mode, Statistic

# The labels that pandas and R give an index when they write it to a file.
_WRITTEN = re.compile(r"Unnamed: 0(\.\d+)*|row\.?names|__index_level_\d+__|\.\.\.1|")
_NAMES = re.compile(r"index|level_\d|row.?(num\w*|no)?|obs|(.*[_ .])?id", re.IGNORECASE)
_CAMEL = re.compile(r"[a-z]I[dD]$")  # as in PassengerId
# A shorter run of whole numbers is as likely to be a designed experiment's doses.
_FEW = 25
_Span = tuple[int, float, float, bool]  # the count, the extremes, and whether all are distinct


def _span(values: Array) -> _Span:
    if not len(values):
        return 0, np.inf, -np.inf, True
    head = values[:2000]  # most columns repeat a value early, which spares a sort of them all
    distinct = all((v % 1 == 0).all() and len(np.unique(v)) == len(v) for v in (head, values))
    return len(values), float(values.min()), float(values.max()), bool(distinct)


def _merge(parts: Sequence[_Span]) -> _Span:
    counts, lows, highs, distinct = zip(*parts, strict=True)
    return sum(counts), min(lows), max(highs), all(distinct)


_SPAN: Statistic[_Span, _Span] = Statistic("span", _span, _merge, lambda span: span)


def first_number(column: Column, memory: Memory) -> float | None:
    """The least value of a column that numbers the rows; 0 if it is named as such. Else None."""
    if not (isinstance(column, Numbers) and column.kind == "number"):
        return None
    if _WRITTEN.fullmatch(column.name):
        return 0.0
    if len(column.values) and column.values[0] % 1 and memory.mode is Mode.LEARN:
        return None
    named = _NAMES.fullmatch(column.name)
    if memory.mode is Mode.LEARN:  # a look at the first values rules most columns out
        head = column.values[:20].tolist()
        if len(set(head)) < len(head):
            return None
        if not named and max(head) - min(head) >= len(column.values):
            return None
    elif not (named or column.values.dtype.kind in "iu"):
        return None
    n, low, high, distinct = memory.learn(column.name, column.name, _SPAN, column)
    if not distinct or n < (10 if named else _FEW) or high - low + 1 < n:
        return None
    return 0.0 if named else low if high - low + 1 == n else None


def named_as_identifier(name: str) -> bool:
    return bool(_NAMES.fullmatch(name) or _CAMEL.search(name))


def numbers_the_rows(name: str, column: Distribution) -> bool:
    """Does its name say so, and do its values agree?"""
    if _WRITTEN.fullmatch(name):
        return True
    if not (_are_distinct(column) and column.counts.sum() >= 10):
        return False
    return bool(_NAMES.fullmatch(name) or (_CAMEL.search(name) and counts_from_one(column)))


def counts_from_one(column: Distribution) -> bool:
    """Does it hold 1 to n, or 0 to n - 1, perhaps with some rows lost?"""
    n = column.counts.sum()
    low, high = column.values[[0, -1]]
    return bool(n >= _FEW and low in (0, 1) and high < 1.5 * n) and _are_distinct(column)


def _are_distinct(column: Distribution) -> bool:
    """Is it whole numbers, none of them twice?"""
    # A long column's summary is thinned, and then each of its values stands for as many rows.
    thinned = len(column.values) > 10_000 and np.ptp(column.values) + 1 >= column.counts.sum()
    return bool(((column.counts == 1).all() or thinned) and not (column.values % 1).any())
