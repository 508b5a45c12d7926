"""A table as series in time, and what is known of each series beyond its last observation."""

import contextlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from amreg.core.matrix import Array
from amreg.data.calendars import infer_clock
from amreg.data.columns import (
    Column,
    Numbers,
    absent,
    as_categories,
    categories,
    label,
    size,
    take,
)
from amreg.data.dtypes import conform, read
from amreg.data.table import Table
from amreg.data.times import as_times, in_stored_zone
from amreg.design.formula_spec import PANEL, FormulaSpec
from amreg.design.future import future_steps
from amreg.errors import AmregError, listing, warn
from amreg.formula.functions.lags import lacking_by
from amreg.formula.parser import Node
from amreg.formula.timeline import Places, Timeline, group_codes


def grouping_of(spec: FormulaSpec) -> Node | None:
    """What tells the series apart: the by= that all the formula's lags share, or else a group."""
    if PANEL in spec.state:
        return spec.formula.variables[str(spec.state[PANEL])]
    found = [call.argument("by", 2) for call in spec.formula.lag_calls]
    found = [by if by is not None and by.columns else None for by in found]
    if len({by and by.key for by in found}) > 1:
        raise AmregError(
            lacking_by(spec.formula.lag_calls)
            or "The formula's lags differ in their by=. Give them all the same one."
        )
    return next(iter(found), None)


def series_of(spec: FormulaSpec, table: Table) -> tuple[Places, Timeline]:
    """The place of each of a table's rows."""
    by = grouping_of(spec)
    evaluator = spec.evaluator(table, by.columns if by else [])
    groups = group_codes(None if by is None else evaluator.unfilled.value(by), table.n)
    return evaluator.timeline.places(groups), evaluator.timeline


@dataclass(frozen=True)
class Outlook:
    """The columns of several series by step, where step 0 is each one's last observation."""

    spec: FormulaSpec
    table: Table
    places: Places
    timeline: Timeline
    target: str  # the column to forecast
    last: Array  # each series' row at step 0
    ahead: Table | None = None  # rows that the user gave for the later steps
    ahead_places: Places | None = None

    @classmethod
    def of(cls, spec: FormulaSpec, history: object, target: str) -> "Outlook":
        """From the last row of each series in which the target is not missing."""
        table = spec.formula.table(history)
        places, timeline = series_of(spec, table)
        seen = ~absent(table.read([target])[target], table.n) & (places.groups >= 0)
        if not seen.any():
            raise AmregError(f"The history has no value of {target!r}. Pass the latest rows.")
        rows = pd.Series(places.ticks)[seen].groupby(places.groups[seen]).idxmax().to_numpy()
        by = grouping_of(spec)
        if by is not None:
            labels = table.select(by.columns).iloc[rows].reset_index(drop=True)
            rows = rows[labels.sort_values(list(labels.columns)).index]
        return cls(spec, table, places, timeline, target, rows)

    def check_spacing(self) -> None:
        """Refuse a history whose rows are all further apart than those of the fit."""
        if self.timeline.time is not None and (doubt := self.timeline.far_time()):
            warn(doubt)
        ticks = np.unique(self.places.ticks[self.places.groups >= 0])
        if self.spec.formula.lag_calls and len(ticks) > 3 and (gap := np.diff(ticks).min()) > 1:
            raise AmregError(
                f"The history's times in {self.timeline.time!r} lie at least {gap:,} of the fit's "
                "periods apart. Pass rows of the same frequency, or fit again."
            )

    @property
    def empty(self) -> pd.Index:
        """The names of the series that have rows, but no value to forecast from."""
        groups, first = np.unique(self.places.groups, return_index=True)
        rows = first[(groups >= 0) & ~np.isin(groups, self.places.groups[self.last])]
        return replace(self, last=rows).names if len(rows) else pd.Index([])

    def with_future(self, future: object) -> "Outlook":
        """Rows are matched by their dates if they have any, and else taken in order."""
        by = grouping_of(self.spec)
        ahead = Table(future, levels=True)
        rows = np.arange(ahead.n)
        if by is None or not all(name in ahead.names for name in by.columns):
            # The same rows serve every series.
            rows = np.tile(rows, len(self.last))
            groups = np.repeat(np.arange(len(self.last)), ahead.n)
        else:
            keys = self._keys(ahead, by.columns)
            groups = self.names.get_indexer(keys)
            if (groups < 0).any():
                raise AmregError(
                    f"future has rows of the series {keys[groups < 0][0]!r}, "
                    "which has no history. Drop them, or pass history= with that series."
                )
        places = future_steps(
            self.timeline, self.last, ahead, rows, groups, self.spec.formula.columns
        )
        return replace(self, ahead=Table(ahead.frame.iloc[rows]), ahead_places=places)

    @cached_property
    def names(self) -> pd.Index:
        """The name of each series."""
        by = grouping_of(self.spec)
        if by is None:
            return pd.Index([""])
        return self._keys(Table(self.table.select(by.columns).iloc[self.last]), by.columns)

    @staticmethod
    def _keys(table: Table, names: list[str]) -> pd.Index:
        columns = [as_categories(column) for column in table.read(names).values()]
        labels = [np.array([*c.levels, ""], dtype=object)[c.codes] for c in columns]
        return pd.Index([", ".join(row) for row in zip(*labels, strict=True)], dtype=object)

    @property
    def given_steps(self) -> int:
        """How far the future rows reach for every series."""
        assert self.ahead_places is not None
        reach = pd.Series(self.ahead_places.ticks).groupby(self.ahead_places.groups).max()
        return int(np.nan_to_num(reach.drop(-1, errors="ignore").min()))

    def rows(self, steps: int | Array) -> Array:
        """Each series' rows of the table at one or more steps, or -1."""
        groups = np.repeat(self.places.groups[self.last], np.size(steps))
        return self.places.find(groups, (self.places.ticks[self.last, None] + steps).ravel())

    def skips(self, series: int, step: int) -> bool:
        """Is a series' row absent at a step, though it has earlier ones?"""
        own = self.places.ticks[self.places.groups == self.places.groups[self.last[series]]]
        return bool(
            self.rows(step)[series] < 0 and own.min() < self.places.ticks[self.last[series]] + step
        )

    def column(self, name: str, steps: int | Array) -> Column:
        """A column's values at one or more steps, series by series."""
        steps = np.atleast_1d(steps)
        if name == self.spec.formula.time:
            return self._as_fitted(read(self.times(steps), name))
        rows = self.rows(steps)
        series = np.repeat(np.arange(len(self.last)), len(steps))
        if name in self._traits:
            rows = np.where(rows < 0, self.last[series], rows)
        found = take(self._read(self.table, name), rows)
        if steps.max() > 0 and self.ahead and self.ahead_places and name in self.ahead.names:
            steps = np.tile(steps, len(self.last))
            rows = np.where(steps > 0, self.ahead_places.find(series, steps), -1)
            found = _either(take(self._read(self.ahead, name), rows), found)
        return self._as_fitted(found)

    def _as_fitted(self, column: Column) -> Column:
        kind = self.spec.kinds.get(column.name, "number")
        return conform(in_stored_zone(column, self.spec.state), kind)

    @cached_property
    def bridges(self) -> dict[str, Array]:
        """By an expression's key: its latest values, with their gaps filled."""
        return {}

    @cached_property
    def _cache(self) -> dict[tuple[int, str], Column]:
        return {}

    def _read(self, table: Table, name: str) -> Column:
        if (key := (id(table), name)) not in self._cache:
            empty = Numbers(np.zeros(0), kind="empty", name=name)
            column = table.read([name])[name] if name in table.names else empty
            self._cache[key] = self._as_fitted(column)
        return self._cache[key]

    @cached_property
    def _traits(self) -> set[str]:
        """The columns that never change within a panel's series, such as its region."""
        formula = self.spec.formula
        names = [n for n in formula.columns if n in self.table.names]
        names = [name for name in names if name not in (self.target, formula.time)]
        if grouping_of(self.spec) is None:
            return set()
        placed = self.places.groups >= 0
        values = {name: pd.factorize(self.table.series(name))[0][placed] for name in names}
        variety = pd.DataFrame(values).groupby(self.places.groups[placed]).nunique().max()
        return set(variety.index[variety == 1])

    def is_trait(self, node: Node) -> bool:
        """Is an expression made only of such columns?"""
        return set(node.columns) <= self._traits

    def times(self, steps: Array) -> pd.Series:
        """The times of these steps, series by series."""
        ticks = self.places.ticks[self.last][:, None] + steps
        clock = self.timeline.clock
        if not clock.staggered:
            return clock.times(ticks.ravel(), self.timeline.times)
        series = pd.Index(self.places.groups[self.last]).get_indexer(pd.Index(self.places.groups))
        return clock.own_times(ticks, self.timeline.times[series >= 0], series[series >= 0])

    def index(self, steps: Array) -> pd.Index:
        """Labels for these steps, series by series."""
        by = grouping_of(self.spec)
        index = self.table.frame.index
        if self.spec.formula.time is not None:
            when = pd.Index(self.times(steps))
            if when.name == "index" and index.names == [None] and "index" in self.table.levels:
                when = when.rename(None)
        else:
            when = self._beyond_the_index(steps)
        if by is None:
            return when
        rows = np.repeat(self.last, len(steps))
        series = [pd.Index(self.table.series(name).iloc[rows]) for name in by.columns]
        return pd.MultiIndex.from_arrays([*series, when])

    def _beyond_the_index(self, steps: Array) -> pd.Index:
        """With no time column, the index goes on if it counts time. Else the steps are numbered."""
        index = self.table.frame.index
        with contextlib.suppress(AmregError):
            counts = not pd.api.types.is_string_dtype(index)
            if (
                counts
                and index.nlevels == 1
                and index.is_monotonic_increasing
                and len(self.last) == 1
            ):
                times = as_times(pd.Series(index), "")
                clock = infer_clock(times, getattr(index, "freq", None))
                later = clock.times(clock.ticks(times.iloc[self.last]) + steps, times)
                return pd.Index(later).rename(index.name)
        return pd.Index(np.tile(steps, len(self.last)), name="step")

    def describe(self, series: int, step: int) -> str:
        """A place, in words."""
        found = self.index(np.array([step]))[series]
        if isinstance(found, tuple):
            return f"{self._when(found[-1], step)} in the series {listing(map(label, found[:-1]))}"
        return self._when(found, step)

    def _when(self, found: object, step: int) -> str:
        if self.spec.formula.time is not None:
            return label(found)
        return f"step {step}" if step > 0 else f"the row {-step} before the last observation"


def _either(first: Column, second: Column) -> Column:
    """The first column, with its gaps filled from the second."""
    gaps = absent(first, size(first))
    if not gaps.any() or gaps.all():
        return second if gaps.any() else first
    missing = gaps & absent(second, len(gaps))
    if isinstance(first, Numbers) and isinstance(second, Numbers):
        values = np.where(gaps, second.values, first.values)
        times = None
        if first.times is not None and second.times is not None:
            times = first.times.mask(gaps, second.times.astype(first.times.dtype))
        return replace(first, values=values, missing=missing, times=times)
    first = as_categories(first)
    second = as_categories(second)
    codes = np.where(gaps, np.where(missing, -1, second.codes + len(first.levels)), first.codes)
    joined = categories(codes, first.levels + second.levels, first.ranks + second.ranks)
    return replace(joined, missing=missing, kind=first.kind, name=first.name)
