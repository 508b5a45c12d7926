"""One variable's fitted curve, with the others held at typical values."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from amreg.core.matrix import Array
from amreg.data.columns import Categories, Column, Numbers, as_categories
from amreg.data.dtypes import read
from amreg.data.table import Table
from amreg.errors import AmregError, listing, nearest
from amreg.model.diagnostics import extremes, sample
from amreg.model.model import Model
from amreg.model.prediction import with_interval

_GRID = 200
_POINTS = 3000


@dataclass(frozen=True)
class Profile:
    """A curve with its band, and partial residuals. With `levels`, x is a position among them."""

    variable: str
    x: Array
    curve: pd.DataFrame
    points_x: Array
    points_y: Array
    levels: list[str] | None


def profile(model: Model, variable: object) -> Profile:
    """The profile of a column of the data; by default of the first that has one."""
    rows = model.need_rows("The effect plot")
    model.chunk("The effect plot")  # refuses data that has changed
    data = model.spec.used(rows.data)
    if data is None:
        raise AmregError("The effect plot needs dense data. Try plot('coefficients').")
    variable = _choose(model, variable)
    table = Table(data if rows.positions is None else data.take(rows.positions))
    series = table.frame.iloc[:, table.names.position(variable)]
    column = read(series, variable)
    typical = _typical_row(table)
    padding = (
        len(data) if model.spec.lagged_columns else 0
    )  # typical rows for the lags to reach back to

    def curve_at(values: pd.Series) -> pd.DataFrame:
        frame = typical.take(np.zeros(padding + len(values), dtype=int)).reset_index(drop=True)
        padded = values.iloc[np.append(np.zeros(padding, int), np.arange(len(values)))]
        frame[variable] = padded.reset_index(drop=True)
        return with_interval(model, model.spec.replay(frame), 0.95).iloc[padding:]

    residuals = model.family.working(rows.y, rows.fitted)[0]
    present = np.flatnonzero(series.notna().to_numpy())
    shown = present[sample(len(present), _POINTS)]
    if isinstance(column, Numbers):  # outliers must not be sampled away
        shown = np.union1d(shown, present[extremes(column.values[present])])
    shown = np.union1d(shown, present[extremes(residuals[present])])
    partial = curve_at(series.iloc[shown])["fit"].to_numpy() + residuals[shown]
    if not isinstance(column, Categories) and column.kind != "logical":
        x = column.values if column.times is None else column.times.to_numpy()
        try:
            grid = _grid(column, series.iloc[present])
            return Profile(variable, grid.to_numpy(), curve_at(grid), x[shown], partial, None)
        except AmregError:  # numbers that stand for levels, as in factor(cyl)
            pass
    codes, levels = _ranked(as_categories(column), present)
    first = present[np.unique(codes[present], return_index=True)[1]]
    curve = curve_at(series.iloc[first])
    return Profile(variable, np.arange(len(levels)), curve, codes[shown], partial, levels)


def _choose(model: Model, variable: object) -> str:
    spec, lagged = model.spec, model.spec.lagged_columns
    choices = [name for name in spec.predictors if name not in lagged]
    if variable is None and choices:
        return choices[0]
    if variable is not None and str(variable) in choices:
        return str(variable)
    if not choices or str(variable) in lagged:
        raise AmregError(
            "The effect plot needs a column of the data that lags() does not read, even as by=. "
            "Try plot('coefficients')."
        )
    raise AmregError(
        f"variable={variable!r} is not a column that the terms use."
        f"{nearest(str(variable), choices)} Choose from {listing(choices)}."
    )


def _typical_row(table: Table) -> pd.DataFrame:
    """Each column's commonest level or lower median, as a value that really occurs."""
    values = {}
    for name, column in table.read(table.names.all).items():
        keys = column.codes if isinstance(column, Categories) else column.values
        present = np.arange(table.n) if column.missing is None else np.flatnonzero(~column.missing)
        if not len(present):
            row = 0
        elif isinstance(column, Categories):
            row = int(np.argmax(keys == np.bincount(keys[present]).argmax()))
        else:
            row = present[np.argsort(keys[present])[(len(present) - 1) // 2]]
        values[name] = table.frame.iloc[[row], table.names.position(name)].reset_index(drop=True)
    return pd.DataFrame(values)


def _grid(column: Column, values: pd.Series) -> pd.Series:
    low, high = values.min(), values.max()
    if column.kind == "number":
        return pd.Series(np.linspace(float(low), float(high), _GRID))
    if column.kind == "duration":
        return pd.Series(pd.timedelta_range(low, high, periods=_GRID))
    low, high = (end.to_timestamp() if isinstance(end, pd.Period) else end for end in (low, high))
    return pd.Series(pd.date_range(low, high, periods=_GRID))


def _ranked(column: Categories, present: Array) -> tuple[Array, list[str]]:
    seen = sorted(np.unique(column.codes[present]), key=column.ranks.__getitem__)
    levels = [column.levels[code] for code in seen]
    return column.positions(levels), levels
