"""Catch a column of row numbers that a . has swept in among the predictors."""

import re
from collections.abc import Sequence

import numpy as np

from amreg.core.matrix import Array
from amreg.data.columns import Column, Numbers
from amreg.data.names import as_number
from amreg.formula.state import Memory, Mode, Statistic

_NAMES = re.compile(
    r"unnamed: ?\d+|\.*\d*|index|level_\d|row.?(names?|num\w*|no)?|(.*[_ .])?id", re.I
)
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
    head = column.values[:3].tolist()
    whole = column.values.dtype.kind in "iu"
    if not (whole or (memory.mode is Mode.LEARN and all(value % 1 == 0 for value in head))):
        return None
    n, low, high, distinct = memory.learn(column.name, column.name, _SPAN, column)
    if not distinct or n < 10 or high - low + 1 < n:
        return None
    named = _NAMES.fullmatch(column.name) and as_number(column.name) is None
    return 0.0 if named else low if high - low + 1 == n else None
