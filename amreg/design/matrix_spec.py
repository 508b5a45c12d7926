"""The design of `fit_matrix`: an array, a numeric frame or a sparse matrix, taken as it is."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from amreg.data.columns import Array
from amreg.data.table import Table, is_dask, library, numeric
from amreg.design.codings import check_not_empty
from amreg.design.formula_spec import Design
from amreg.design.naming import INTERCEPT, Columns
from amreg.errors import AmregError
from amreg.formula.parser import quote


@dataclass(frozen=True)
class ArrayMatrix:
    """An array behind an optional column of ones, without a copy of either."""

    values: Array
    intercept: bool
    rows: Array | None = None

    @property
    def shape(self) -> tuple[int, int]:
        n = len(self.values if self.rows is None else self.rows)
        return n, self.values.shape[1] + self.intercept

    def __getitem__(self, rows: Array) -> "ArrayMatrix":
        return replace(self, rows=rows if self.rows is None else self.rows[rows])

    def fill(self, span: slice, out: Array, slots: Array) -> None:
        """Write a span of rows to `out`, column j going to `out[:, slots[j]]`."""
        block, first = (
            self.values[span if self.rows is None else self.rows[span]],
            int(self.intercept),
        )
        out[:, slots[:first]] = 1.0
        in_order = (slots[1:] > slots[:-1]).all()  # then a slice serves, and is much faster
        targets: Any = slice(first, len(slots)) if in_order else slots[first:]
        for start in range(0, len(block), 1024):  # transposed while it is in the cache
            out[start : start + 1024, targets] = block[start : start + 1024]


@dataclass(frozen=True)
class MatrixSpec:
    """The names of a matrix's columns. With `labelled`, new frames are matched by them."""

    names: list[str]
    labelled: bool
    intercept: bool
    response: str

    @classmethod
    def learn(cls, x: Any, y: Any, intercept: bool) -> tuple["MatrixSpec", Any, Design]:
        """The spec of X; X as a frame, an array or a sparse matrix; and its design."""
        x = _normalise(x)
        check_not_empty(x.shape[0])
        labelled = isinstance(x, pd.DataFrame)
        names = Table(x).names.all if labelled else [f"x{j}" for j in range(x.shape[1])]
        name = getattr(y, "name", None)
        spec = cls(names, labelled, intercept, name if isinstance(name, str) and name else "y")
        design = spec.replay(x)
        if design.rows is not None:
            values = _frame_values(Table(x), names) if labelled else x
            raise AmregError(
                f"Column {names[_non_finite(values)[1][0]]!r} of X has missing values. Fill them "
                "in, or use amreg.fit, which drops and counts such rows."
            )
        if not labelled and isinstance(y, pd.Series) and len(y) == x.shape[0]:
            design = replace(design, index=y.index)
        return spec, x, design

    @cached_property
    def columns(self) -> Columns:
        """The design's columns: each is a term of its own."""
        terms = [quote(name) if name == INTERCEPT else name for name in self.names]
        term_of = np.arange(-int(self.intercept), len(terms))
        names = [INTERCEPT] * self.intercept + terms
        return Columns(names, terms, term_of, np.zeros_like(term_of), self.intercept)

    def find_term(self, name: Any) -> int | None:
        """The position of a column, given by its label or else by its position."""
        if str(name) in self._positions:
            return self._positions[str(name)]
        whole = isinstance(name, int | np.integer) and not isinstance(name, bool)
        return int(name) if whole and 0 <= name < len(self.names) else None

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.names)}

    def replay(self, data: Any, only: Array | None = None) -> Design:
        """The design of new rows, on those that have no NaN or on the given ones."""
        x = _normalise(data, one_row=len(self.names) > 1)
        index = x.index if isinstance(x, pd.DataFrame) else pd.RangeIndex(x.shape[0])
        if isinstance(x, pd.DataFrame):
            table = Table(x)
            named = self.labelled or all(name in table.names for name in self.names)
            x = _frame_values(table, self.names if named else table.names.all)
        if x.shape[1] != len(self.names):
            raise AmregError(
                f"X has {x.shape[1]:,} columns, but the fit had {len(self.names):,}. "
                "Pass the same columns, without one for the intercept."
            )
        rows = self._complete_rows(x) if only is None else only
        if sparse.issparse(x):
            ones = [sparse.csr_array(np.ones((x.shape[0], 1)))] * self.intercept
            matrix = sparse.csr_array(sparse.hstack([*ones, x], format="csr"))
        else:
            matrix = ArrayMatrix(x, self.intercept)
        return Design(matrix if rows is None else matrix[rows], None, rows, index)

    def _complete_rows(self, x: Any) -> Array | None:
        with np.errstate(over="ignore", invalid="ignore"):
            if np.isfinite(x.sum()):
                return None
        rows, columns, values = _non_finite(x)
        if np.isinf(values).any():
            name = self.names[columns[np.isinf(values)][0]]
            raise AmregError(f"Column {name!r} of X has infinite values. Correct or remove them.")
        return np.delete(np.arange(x.shape[0]), rows) if len(rows) else None

    def used(self, data: Any) -> pd.DataFrame | None:
        """The training columns as a frame; None if they are sparse."""
        if sparse.issparse(data):
            return None
        return data if isinstance(data, pd.DataFrame) else pd.DataFrame(data, columns=self.names)


def _non_finite(x: Any) -> tuple[Array, Array, Array]:
    """The rows, columns and values of the entries that are NaN or infinite."""
    if sparse.issparse(x):
        entries = x.tocoo()
        bad = ~np.isfinite(entries.data)
        return entries.row[bad], entries.col[bad], entries.data[bad]
    rows, columns = np.nonzero(~np.isfinite(x))
    return rows, columns, x[rows, columns]


def _frame_values(table: Table, names: list[str]) -> Array:
    columns = table.read(names)
    return np.array([numeric(columns[name]) for name in names]).reshape(len(names), table.n).T


def _normalise(x: Any, *, one_row: bool = False) -> Any:
    """A vector is one column or, with `one_row`, one row."""
    if is_dask(x):
        raise AmregError("fit_matrix works in memory. Pass a Dask frame to amreg.fit instead.")
    if isinstance(x, pd.Series) and not one_row:
        return x.to_frame()
    if isinstance(x, pd.DataFrame | pd.Series | dict) or library(x) in ("polars", "pyarrow"):
        return Table(x).frame
    try:
        if not sparse.issparse(x):
            x = np.ma.filled(x.astype(float), np.nan) if np.ma.isMaskedArray(x) else np.asarray(x)
        if x.ndim == 1:
            x = x.reshape((1, -1) if one_row else (-1, 1))
        if x.ndim != 2 or x.dtype.kind not in "biufO":
            raise ValueError(f"it has shape {x.shape} and dtype {x.dtype}")
        if not sparse.issparse(x):
            return x.astype(np.float64) if x.dtype.kind == "O" else x
    except (TypeError, ValueError, OverflowError) as error:
        raise AmregError(f"X must be a matrix of real numbers: {error}.") from error
    # SciPy sorts and merges a matrix's entries in place, so an untidy one is copied first.
    tidy = x.format == "csr" and x.has_canonical_format and x.dtype == np.float64
    x = sparse.csr_array(x if tidy else x.astype(np.float64), copy=not tidy)
    x.sum_duplicates()
    return x
