"""What can go wrong with a written model of lags."""

import contextlib
from collections.abc import Iterator

import numpy as np
import pandas as pd

from amreg.data.table import Table
from amreg.design.formula_spec import FormulaSpec
from amreg.design.series import series_of
from amreg.errors import AmregError, count
from amreg.formula.formula import Formula
from amreg.formula.functions.lags import lacking_by
from amreg.model.rows import Chunk

# Series are unlike if so large a share of them vary so many times less than all do together.
_SHARE = 0.1
_UNLIKE = 5
_LEAST_ROWS = 8


def check_by(formula: Formula) -> list[str]:
    """Refuse, or without a time column warn of, lags of one column that differ in having a by=."""
    calls = formula.lag_calls
    for name in dict.fromkeys(name for call in calls for name in call.args[0].columns):
        if problem := lacking_by([call for call in calls if name in call.args[0].columns]):
            if formula.time is not None:
                raise AmregError(problem)
            return [problem]
    return []


def unlike_sizes(spec: FormulaSpec, table: Table, chunk: Chunk) -> list[str]:
    """A warning if one drift and one noise are to serve series of very different sizes."""
    if spec.series or not any(call.argument("by", 2) for call in spec.formula.lag_calls):
        return []
    try:
        places = series_of(spec, table)[0]
    except AmregError:  # the lags differ in their by=, and so make no series
        return []
    rows = chunk.counted
    series = places.groups[rows.positions]
    own = pd.Series(rows.y).groupby(series)
    squares = (rows.y - own.transform("mean")) ** 2 * (1 if rows.weights is None else rows.weights)
    spread = np.sqrt(squares.groupby(series).mean())[own.size() >= _LEAST_ROWS]
    spread = spread[spread > 0]
    if not len(spread) or (_UNLIKE * spread < squares.mean() ** 0.5).mean() < _SHARE:
        return []
    return [
        f"The series differ greatly in size: {spec.response} varies "
        f"{spread.max() / spread.min():,.0f} times as much in one as in another. They share one "
        "intercept and one noise, so the small ones get poor forecasts and far too wide intervals. "
        "Use amreg.fit_series, which scales each series, or take logs."
    ]


@contextlib.contextmanager
def too_many_lags(spec: FormulaSpec, rows: int) -> Iterator[None]:
    """Explain the failure of a fit that has lags, and no more rows than columns."""
    try:
        yield
    except AmregError as error:
        columns = len(spec.columns.names)
        if rows > columns or not any(call.calls("lags") for call in spec.formula.lag_calls):
            raise
        raise AmregError(
            f"The lags leave {count(rows, 'row')} for {count(columns, 'column')}, so use fewer "
            f"lags, or amreg.fit_series, which keeps the first rows. {error}"
        ) from None
