"""Catch a spreadsheet's row of totals among the data."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from amreg.core.matrix import Array
from amreg.data.columns import Column, Numbers
from amreg.errors import listing

# A total may have been worked out before its parts were rounded.
_ROUNDING = 1e-3
# A whole number below this is too often the sum of the others by chance.
_DISTINCTIVE = 50


def totals_doubt(columns: Iterable[Column], used: Array | None, index: pd.Index) -> str | None:
    """A warning if a row that is `used` holds the sums of the others. The response comes first."""
    numbers = [c for c in columns if isinstance(c, Numbers) and c.kind == "number"]
    if not numbers or len(index) < 5 or (used is not None and not len(used)):
        return None
    ends = (0, len(index) - 1) if used is None else (int(used[0]), int(used[-1]))
    first = numbers[0]
    largest = int(np.argmax(first.values if first.finite else np.nan_to_num(first.values)))
    for row in {*ends, largest} if used is None or largest in used else ends:
        sums = [column for column in numbers if _is_sum(column, row)]
        if not sums:
            continue
        value = sums[0].values[row]
        if len(sums) > 1 or (row in ends and (value % 1 or abs(value) >= _DISTINCTIVE)):
            return (
                f"The row with index {index[row]} holds the sum of all the others in "
                f"{listing((column.name for column in sums), 4)}. If it is a row of totals, drop "
                "it, since it would decide the fit."
            )
    return None


def _is_sum(column: Numbers, row: int) -> bool:
    values = column.values
    value = float(values.item(row))
    if abs(value) <= 2 * abs(values.item(row - 2)):  # which spares most columns a pass
        return False
    # Unlike sum, einsum does not warn of an overflow.
    others = (
        float(np.einsum("i->", values if column.finite else np.nan_to_num(values), dtype=float))
        - value
    )
    gap = abs(others / value - 1)
    if not gap < _ROUNDING or np.count_nonzero(values) < 5:
        return False
    # Among values of both signs, or beside another as large, only an exact sum is no accident.
    return gap < 1e-9 or np.count_nonzero(np.abs(values) > 0.75 * abs(value)) == 1
