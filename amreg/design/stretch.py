"""A formula's expressions at many steps of an outlook at once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from amreg.core.matrix import Array
from amreg.data.columns import Column, Numbers, absent, as_vector, single
from amreg.design.series import Outlook
from amreg.formula.expressions import Expressions
from amreg.formula.functions import argument
from amreg.formula.functions.lags import lag_list
from amreg.formula.parser import Node
from amreg.formula.state import Memory, Mode, Past, Site
from amreg.formula.values import Value, number

_MOST_BRIDGED = 60  # periods back, beside four seasons


class Stretch(Expressions):
    """Its rows go series by series, and step by step within each. It knows no forecasts."""

    def __init__(self, outlook: Outlook, steps: Array, *, bridges: bool = True) -> None:
        self.outlook = outlook
        self.steps = steps
        self.formula = outlook.spec.formula
        self.memory = Memory(outlook.spec.state, Mode.REPLAY)
        self.bridges = bridges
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
        now = self.now
        for lag in lags:
            steps = now.steps - lag
            earlier = Stretch(now.outlook, steps, bridges=now.bridges)
            values = single(earlier.value(inner)) if lag else column
            yield bridged(now.outlook, self.call, values, steps) if now.bridges else values


def bridged(outlook: Outlook, call: Node, column: Column, steps: Array) -> Column:
    """What a call of diff() acts on at some steps, with the gaps within each series filled.

    Otherwise the change across a gap would be lost, and the value after it taken for the level.
    The column may hold several copies of the series.
    """
    series = outlook.spec.series
    if series is None or series.season is None or not call.calls("diff"):
        return column
    if column.missing is None or not column.missing.any():
        return column
    inner = call.args[0]
    if inner.key not in outlook.bridges:
        history = np.arange(-_MOST_BRIDGED - 4 * series.season, 1)
        values = Stretch(outlook, history, bridges=False).numbers(inner)
        if series.usual and inner.key == outlook.spec.formula.response.args[0].key:
            phases = (outlook.places.ticks[outlook.last, None] + history) % len(series.usual)
            values = _with_a_past(values, np.array(series.usual)[phases], len(series.usual))
        outlook.bridges[inner.key] = _interpolated(values, series.season)
    latest = outlook.bridges[inner.key]
    held = (steps <= 0) & (steps > -latest.shape[1])
    filled = np.where(held, latest[:, np.where(held, steps - 1, 0)], np.nan)
    values = as_vector(column).values
    values = np.where(column.missing, np.resize(filled, len(values)), values)
    return Numbers(values, np.isnan(values), name=column.name)


def _interpolated(values: Array, season: int) -> Array:
    """Each row's gaps follow its changes in the three seasons before, and share what is left."""
    changes = pd.DataFrame(values.T).diff()
    usual = 0 * changes
    if season:
        usual = pd.concat([changes.shift(k * season) for k in (1, 2, 3)]).groupby(level=0).mean()
    path = usual.fillna(0).cumsum()
    return (path + (values.T - path).interpolate(limit_area="inside")).to_numpy().T


def _with_a_past(values: Array, usual: Array, season: int) -> Array:
    """A row with no more than a season of changes is taken to have made the usual ones before."""
    first = np.isfinite(values).argmax(axis=1)[:, None]
    young = first >= values.shape[1] - 1 - season
    path = usual.cumsum(axis=1)
    before = path + np.take_along_axis(values - path, first, axis=1)
    return np.where(young & (np.arange(values.shape[1]) < first), before, values)
