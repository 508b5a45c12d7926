"""A formula's expressions at many steps of an outlook at once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from amreg.core.matrix import Array
from amreg.data.columns import Column, absent, as_vector, single
from amreg.design.series import Outlook
from amreg.formula.expressions import Expressions
from amreg.formula.functions import argument
from amreg.formula.functions.lags import lag_list
from amreg.formula.parser import Node
from amreg.formula.state import Memory, Mode, Past, Site
from amreg.formula.values import Value, number


class Stretch(Expressions):
    """Its rows go series by series, and step by step within each. It knows no forecasts."""

    def __init__(self, outlook: Outlook, steps: Array) -> None:
        self.outlook = outlook
        self.steps = steps
        self.formula = outlook.spec.formula
        self.memory = Memory(outlook.spec.state, Mode.REPLAY)
        self._columns: dict[str, Column] = {}

    def column(self, name: str) -> Column:
        if name not in self._columns:
            self._columns[name] = self.outlook.column(name, self.steps)
        return self._columns[name]

    def past(self, call: Node) -> Past:
        return _Before(self, call)

    def numbers(self, node: Node) -> Array:
        """An expression's values, with NaN where it is missing."""
        found = as_vector(self.variable(node))
        values = np.where(absent(found, len(found.values)), np.nan, found.values)
        return values.reshape(-1, len(self.steps))

    def lags_of(self, call: Node) -> list[int]:
        """The lags that a call of lags(), lag() or diff() takes."""
        given = argument(call, "lag" if call.calls("diff") else "k")
        k = 1.0 if given is None else self.value(given)
        if call.calls("lags"):
            return lag_list(k)
        return [0] * call.calls("diff") + [int(number(k))]


@dataclass(frozen=True)
class _Before:
    now: Stretch
    call: Node

    def shift(self, site: Site, column: Column, lags: Sequence[int], by: Value) -> Iterator[Column]:
        inner = self.call.argument("x", 0)
        assert inner is not None
        for lag in lags:
            yield (
                single(Stretch(self.now.outlook, self.now.steps - lag).value(inner))
                if lag
                else column
            )
