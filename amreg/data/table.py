"""The user's data as named columns, whatever kind of frame it came in."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from amreg.data.columns import Array, Column, Numbers, offender
from amreg.data.dtypes import from_numbers, read
from amreg.errors import AmregError, listing, nearest

# Up to this many values, copying is cheaper than going column by column, and safer than sharing.
_SMALL = 1_000_000


def library(data: Any) -> str:
    """The name of the package that an object's class comes from."""
    return type(data).__module__.split(".")[0]


def is_dask(data: Any) -> bool:
    """Is this a Dask collection? Dask itself is not imported to find out."""
    return hasattr(type(data), "__dask_graph__")


def snapshot(data: Any) -> Any:
    """Data to keep with a fit: a copy if it is small, and else shared with the user's."""
    if isinstance(data, pd.DataFrame):
        return data.copy(deep=data.size <= _SMALL)
    return data.copy() if data.size <= _SMALL else data


def check_aligned(values: Any, index: Any, what: str) -> None:
    """Refuse a Series that could be matched to the rows either by label or by position."""
    if isinstance(values, pd.Series | pd.DataFrame) and not values.index.equals(index):
        raise AmregError(
            f"The index of {what} differs from that of the other data. Reindex it to match by "
            "label, or pass .to_numpy() to match by position."
        )


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas frame, without a copy if it is one already."""
    if isinstance(data, pd.DataFrame):
        return data
    if library(data) == "polars" and hasattr(data, "get_columns"):
        return pd.DataFrame({c.name: _from_polars(c) for c in data.get_columns()})
    if library(data) == "pyarrow" and hasattr(data, "column_names"):
        return data.to_pandas(types_mapper=pd.ArrowDtype)
    if isinstance(data, pd.Series):
        return pd.DataFrame(
            [data.tolist()], columns=data.index, index=[0 if data.name is None else data.name]
        )
    if isinstance(data, Mapping):
        return _from_mapping(data)
    records = isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data)
    if records or (isinstance(data, np.ndarray) and data.dtype.names and data.ndim == 1):
        return pd.DataFrame(data)
    if isinstance(data, str):
        raise AmregError(
            f"The data is the text {data[:40]!r}. Pass the formula first and then a DataFrame; "
            "read a file with pandas."
        )
    raise AmregError(
        f"The data must be a pandas or polars DataFrame or a dict of columns, not "
        f"{type(data).__name__}. Collect a lazy frame first; for arrays use amreg.fit_matrix."
    )


def _from_mapping(data: Mapping) -> pd.DataFrame:
    columns = {k: _from_polars(v) if library(v) == "polars" else v for k, v in data.items()}
    series = {name: column for name, column in columns.items() if isinstance(column, pd.Series)}
    for name, column in series.items():
        check_aligned(column, next(iter(series.values())).index, f"column {name!r}")
    lengths = {k: len(v) for k, v in columns.items() if is_list_like(v) and hasattr(v, "__len__")}
    if len(set(lengths.values())) > 1:
        found = listing((f"{name}: {n}" for name, n in lengths.items()), quote=False)
        raise AmregError(f"The columns differ in length ({found}). Give each one value per row.")
    try:
        return pd.DataFrame(columns if lengths else [columns])
    except (TypeError, ValueError) as error:
        raise AmregError(f"Each column must be a flat sequence of values ({error}).") from error


def _from_polars(column: Any) -> Any:
    kind = type(column.dtype).__name__
    if kind == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list(), ordered=True)
    if kind == "Categorical":
        return pd.Categorical(column.to_list())
    if column.dtype.is_nested() or kind in ("Int128", "UInt128", "Null"):
        return pd.Series(column.to_list(), dtype=object)
    zone = getattr(column.dtype, "time_zone", None)
    values = pd.Series(column.to_numpy())
    return values.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else values


def repeated(names: list[str]) -> set[str]:
    """The names that occur more than once."""
    if len(set(names)) == len(names):
        return set()
    return {name for name, times in Counter(names).items() if times > 1}


class Names:
    """A frame's column labels, as text."""

    def __init__(self, labels: Any, index: Sequence[Any] = ()) -> None:
        if isinstance(labels, pd.MultiIndex):
            raise AmregError("The columns have several levels of labels. Flatten them to one.")
        self.all = list(map(str, labels.tolist() if isinstance(labels, pd.Index) else labels))
        self._positions = {name: position for position, name in enumerate(self.all)}
        self._index = list(index)
        self._repeated = repeated(self.all)

    def __contains__(self, name: str) -> bool:
        return name in self._positions

    def position(self, name: str) -> int:
        """Where the one column of this name is."""
        if name in self._repeated:
            raise AmregError(
                f"The data has duplicate columns labelled {name!r}. Rename or drop all but one."
            )
        if name not in self._positions:
            raise self.absent(name)
        return self._positions[name]

    def absent(self, name: str) -> AmregError:
        """The error for a name that is no column."""
        hint = nearest(name, self.all) or f" Its columns are {listing(self.all)}."
        if name in self._index:
            hint = " It is in the index: call reset_index() first."
        elif any(name in other and not other.isidentifier() for other in self.all):
            hint += " In a formula, put a name with spaces or symbols in `backticks`."
        return AmregError(f"The data has no column {name!r}.{hint}")


class Table:
    """A frame that reads its columns by name."""

    def __init__(self, data: Any) -> None:
        self.frame = as_frame(data)
        self.names = Names(self.frame.columns, self.frame.index.names)
        self.n = len(self.frame)

    def select(self, names: Sequence[str]) -> pd.DataFrame:
        """These columns as they are, in the frame's order."""
        return self.frame.take(sorted({self.names.position(name) for name in names}), axis=1)

    def read(self, names: Sequence[str]) -> dict[str, Column]:
        """These columns as numbers or categories."""
        positions = {name: self.names.position(name) for name in names}
        found = self._read_floats(positions) if len(names) > 8 else {}
        for name, position in positions.items():
            if name not in found:
                found[name] = read(self.frame.iloc[:, position], name)
        return found

    def _read_floats(self, positions: dict[str, int]) -> dict[str, Column]:
        """Read the float columns together, where that is faster than one by one."""
        dtypes, double = self.frame.dtypes.tolist(), np.dtype(np.float64)
        floats = {name: at for name, at in positions.items() if dtypes[at] is double}
        if self.n * len(floats) <= _SMALL:  # pandas takes 15 µs to hand over each column
            columns = self.frame.take(list(floats.values()), axis=1).to_numpy(dtype=np.float64).T
            clean = np.isfinite(columns).all(axis=1)
        else:
            columns = [self.frame.iloc[:, at].to_numpy() for at in floats.values()]
            clean = _all_finite(columns, self.n)
        return {
            name: Numbers(values, None, "number", name, True) if ok else from_numbers(values, name)
            for name, values, ok in zip(floats, columns, clean.tolist(), strict=True)
        }


def _all_finite(columns: list[Array], n: int) -> Array:
    """Columns of a row-major array share cache lines, so they are summed a stretch at a time."""
    size = n if all(column.flags.contiguous for column in columns) else 2048
    sums = np.zeros(len(columns))
    with np.errstate(all="ignore"):
        for start in range(0, n, size):
            sums += [np.add.reduce(column[start : start + size]) for column in columns]
    return np.isfinite(sums)


def read_vector(values: Any, name: str, n: int, index: Any = None) -> Array:
    """An argument with one number for each row, as floats with NaN where it is missing."""
    if index is not None:
        check_aligned(values, index, name)
    try:
        if library(values) == "polars":
            values = as_frame(values) if hasattr(values, "get_columns") else _from_polars(values)
        shape = np.shape(values)
        if shape not in ((n,), (n, 1)):
            raise ValueError(f"its shape is {shape}")
        series = pd.DataFrame(values).iloc[:, 0] if len(shape) == 2 else pd.Series(values)
    except (TypeError, ValueError) as error:
        raise AmregError(f"{name} must have one value for each of {n:,} rows: {error}.") from error
    return numeric(read(series, name))


def numeric(column: Column) -> Array:
    """A column that must hold numbers, as floats."""
    if not isinstance(column, Numbers) or column.times is not None:
        held = (
            "dates" if isinstance(column, Numbers) else f"text such as {offender(column.levels)!r}"
        )
        raise AmregError(f"{column.name!r} must hold numbers, but holds {held}. Convert it first.")
    return column.values.astype(np.float64, copy=False)


def check_weights(weights: Array) -> Array:
    """Refuse weights that are negative or infinite."""
    bad = (weights < 0) | np.isinf(weights)
    if bad.any():
        raise AmregError(
            f"weights must be finite and not negative, but {bad.sum():,} are not (such as "
            f"{weights[bad][0]:g}). Correct them, or use 0 to leave a row out."
        )
    return weights
