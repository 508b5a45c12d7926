"""A design on made-up rows, for drawing what the fit does as one or two inputs vary."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from amreg.core.matrix import Array
from amreg.data.columns import Categories, Column, Numbers, absent, as_vector, size, take
from amreg.design.formula_spec import FormulaSpec
from amreg.design.spec import Design
from amreg.formula.evaluation import ModelFrame
from amreg.formula.expressions import Expressions
from amreg.formula.parser import Node
from amreg.formula.state import Memory, Mode, Past, Site
from amreg.formula.values import Value


def typical(column: Column) -> Column:
    """The commonest level or the lower median, as a value that really occurs."""
    if isinstance(column, Numbers) and column.finite:
        middle = (len(column.values) - 1) // 2
        value = np.partition(column.values, middle)[middle : middle + 1]
        return Numbers(value, None, column.kind, column.name, True)
    present = np.flatnonzero(~absent(column, size(column)))
    if not len(present):
        return take(column, np.array([-1]))
    if isinstance(column, Categories):
        codes = column.codes[present]
        return take(column, present[codes == np.bincount(codes).argmax()][:1])
    middle = (len(present) - 1) // 2
    return take(column, present[np.argpartition(column.values[present], middle)[[middle]]])


def _repeated(row: Column, n: int) -> Column:
    if n == 1:
        return row
    if isinstance(row, Numbers) and row.finite:
        return Numbers(row.values.repeat(n), None, row.kind, row.name, True)
    return take(row, np.zeros(n, dtype=np.intp))


class Steady(Expressions):
    """Works out a formula on made-up rows, such as a grid of one input, for plots.

    `given` has the values that vary from row to row, by column name or expression key. `others`
    has one value for each other column, which every row gets. The rows have no past, so a lag of
    a column is taken to be the column's present value.
    """

    def __init__(
        self, spec: FormulaSpec, given: Mapping[str, Column], others: Mapping[str, Column]
    ) -> None:
        self.spec = spec
        self.formula = spec.formula
        self.memory = Memory(spec.state, Mode.REPLAY)
        self.given = given
        self.others = others
        self.n = size(next(iter(given.values())))

    def column(self, name: str) -> Column:
        if name in self.given:
            return self.given[name]
        return _repeated(self.others[name], self.n)

    def value(self, node: Node) -> Value:
        return self.given[node.key] if node.args and node.key in self.given else super().value(node)

    def past(self, call: Node) -> Past:
        return self

    def shift(self, site: Site, column: Column, lags: Sequence[int], by: Value) -> Iterator[Column]:
        return (column for _ in lags)

    def offset(self) -> Array:
        """The sum of the offsets."""
        parts = (as_vector(self.variable(node)).values for node in self.formula.offsets)
        return sum(parts, np.zeros(self.n))

    def design(self) -> Design:
        """The whole design."""
        variables = {key: self.variable(node) for key, node in self.formula.variables.items()}
        frame = ModelFrame(variables, self.offset(), None, None, self.n, None, {})
        return self.spec.design(frame, pd.RangeIndex(self.n))

    def columns(self, terms: Sequence[int]) -> Array:
        """The design's columns for some terms."""
        keys = dict.fromkeys(key for term in terms for key in self.spec.keys(term))
        values = {key: self.variable(self.formula.variables[key]) for key in keys}
        return np.hstack([self.spec.term_block(term, values) for term in terms])
