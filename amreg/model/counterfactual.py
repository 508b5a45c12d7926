"""The average prediction over some rows, when chosen columns are set to other values."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from amreg.core.families.ordinal import Ordinal
from amreg.core.linalg.matrix import Array, chunks, group_columns
from amreg.data.columns import (
    Column,
    Numbers,
    as_categories,
    as_series,
    label,
    parses,
    take,
)
from amreg.data.dtypes import conform, read
from amreg.data.frames import is_dask
from amreg.data.table import Names
from amreg.design.formula_spec import FormulaSpec
from amreg.design.spec import Design
from amreg.errors import AmregError, count, listing, nearest, within
from amreg.formula.evaluation import Evaluator, model_frame, read_weights
from amreg.formula.imputing import MISSING
from amreg.model.model import Model
from amreg.model.prediction import data_mean, reader, undoing
from amreg.model.predictive import new_rows
from amreg.model.rows import NoRows
from amreg.model.views.profile import Steady

Changes = Mapping[str, Column]  # by name: columns that take the place of the data's
_MOST_CELLS = 1000
_MOST_NUMBERS = 50  # distinct values of a number in by=


@dataclass(frozen=True)
class Population:
    """The rows to average over."""

    model: Model
    spec: FormulaSpec
    data: object
    evaluator: Evaluator
    rows: Array  # their positions in the data
    weights: Array | None

    @classmethod
    def of(cls, model: Model, data: object, what: str) -> "Population":
        """The rows of the fit, or else the complete ones of some data."""
        spec = model.spec
        if not isinstance(spec, FormulaSpec):
            raise AmregError(f"{what} needs a formula, to name the columns. Use amreg.fit.")
        if is_dask(data) or (data is None and isinstance(model.rows, NoRows)):
            raise AmregError(
                f"{what} averages over rows in memory, and a loaded or Dask model holds none. Pass "
                "them as data=. Of a Dask frame, compute() a sample."
            )
        if data is None:
            chunk = model.chunk(what).counted
            data = model.need_rows(what).data
            evaluator = spec.evaluator(spec.formula.table(data), spec.predictors)
            return cls(model, spec, data, evaluator, chunk.positions, chunk.weights)
        table = spec.formula.table(data)
        evaluator = spec.evaluator(table, spec.predictors)
        rows = model_frame(evaluator, response=False).on_rows(np.arange(table.n))
        response = spec.read_response(data) if model.family.yes_no else None
        weights = response[1] if response else None
        if (column := model.record.weights_column) and column in table.names:
            weights = read_weights(table, column).values * (1 if weights is None else weights)
        rows = rows if weights is None else rows[weights[rows] > 0]
        if not len(rows):
            raise AmregError(f"None of the {count(table.n, 'row')} of data= is complete. Check it.")
        return cls(model, spec, data, evaluator, rows, None if weights is None else weights[rows])

    def some(self, kept: Array) -> "Population":
        weights = None if self.weights is None else self.weights[kept]
        return replace(self, rows=self.rows[kept], weights=weights)

    def name(self, variable: object) -> str:
        """A column that can be set, as the fit spells it."""
        spec = self.spec
        name = Names(spec.predictors).spelling(str(variable))
        if name not in spec.predictors:
            raise AmregError(
                f"{variable!r} is not a column on the right of the formula."
                f"{nearest(name, spec.predictors)} Choose from {listing(spec.predictors)}."
            )
        if name in spec.texts:
            raise AmregError(f"{name!r} is a text, which has no values to compare. Use predict().")
        if name in spec.lagged_columns:
            raise AmregError(
                f"{name!r} is lagged, so its effect is spread over later rows. Compare two "
                "forecasts that have different future=."
            )
        return name

    def column(self, name: str) -> Column:
        """A predictor on these rows, with its gaps."""
        return take(self.evaluator.unfilled.columns[name], self.rows)

    def of_the_fit(self, name: str) -> Column:
        """The same on the rows of the fit, if the model holds them."""
        rows = self.model.rows
        if isinstance(rows, NoRows) or rows.data is self.data:
            return self.column(name)
        column = self.spec.read_columns(rows.data, [name])[name]
        return column if rows.positions is None else take(column, rows.positions)

    def read(self, name: str, values: Sequence[object]) -> Column:
        """Values of a predictor, as the kind of column that the fit saw."""
        kind = self.spec.holds(name)
        series = pd.Series(list(values))
        if "date" in kind:
            with contextlib.suppress(ValueError, TypeError):
                series = pd.to_datetime(series) if isinstance(values[0], str) else series
        return conform(read(series, name), kind)

    def levels(self, name: str) -> list[object] | None:
        """The values of a categorical, the reference first; None if the column is a number."""
        spec = self.spec
        kind = spec.holds(name)
        if kind == "logical":
            return [False, True]
        for key, node in spec.formula.variables.items():
            coding = spec.codings[key]
            if coding.contrast is None or node.columns != [name]:
                continue
            labels = [level for level in coding.labels or () if level != MISSING]
            values: list[object] = [*labels]
            if kind == "number" and all(map(parses, labels)):
                values = pd.to_numeric(pd.Series(labels)).tolist()
            with contextlib.suppress(AmregError):  # the labels of cut(x) are not values of x
                made = Steady(spec, {name: self.read(name, values)}, {}).variable(node)
                if (as_categories(made).positions(labels) == np.arange(len(labels))).all():
                    return values
        column = self.of_the_fit(name)
        if isinstance(column, Numbers):
            return None
        codes = sorted(np.unique(column.codes[column.codes >= 0]), key=column.ranks.__getitem__)
        return [column.levels[code] for code in codes]

    def usual_values(self, name: str) -> list[object]:
        """A categorical's levels, both values of a number that has two, or else its quartiles."""
        if (levels := self.levels(name)) is not None:
            return levels
        distinct = as_series(self.of_the_fit(name)).dropna().unique()
        if len(distinct) <= 2:
            return sorted(distinct)
        return [*as_series(self.column(name)).quantile([0.25, 0.5, 0.75]).drop_duplicates()]

    def checked(self, name: str, values: object) -> list[object]:
        """The values that at= gives a column."""
        listed = list(np.atleast_1d(np.asarray(values, dtype=object)))
        if not listed or np.ndim(listed) > 1 or pd.isna(listed).any():
            raise AmregError(f"at= gives {name!r} {values!r}. Give it a value, or a list of them.")
        with within("at="):
            self.read(name, listed)
        if (levels := self.levels(name)) is None:
            return listed
        known = dict(zip(map(label, levels), levels, strict=True))
        known |= {"0": False, "1": True} if self.spec.holds(name) == "logical" else {}
        if unseen := [value for value in listed if label(value) not in known]:
            raise AmregError(
                f"The fit never saw the level {unseen[0]!r} of {name!r}. Choose from "
                f"{listing(levels)}."
            )
        return [known[label(value)] for value in listed]

    def constant(self, name: str, value: object) -> Column:
        """A column that has one value in every row of the data."""
        return take(self.read(name, [value]), np.zeros(self.evaluator.table.n, dtype=np.intp))

    def cells(self, by: list[str]) -> tuple[Array, pd.DataFrame]:
        """Each row's cell among the levels of some columns, and each cell's values of those."""
        with within("by="):
            columns = self.spec.read_columns(self.data, by)
        keys = [np.zeros(len(self.rows), dtype=np.intp)]
        for name in by:
            column = as_categories(take(columns[name], self.rows))
            if column.numeric and len(column.levels) > _MOST_NUMBERS and not self.groups([name]):
                raise AmregError(
                    f"by={name!r} is a number with {len(column.levels):,} values. Choose a few, as "
                    f"in at={{{name!r}: [...]}}, or cut it into bands."
                )
            order = sorted(range(len(column.levels)), key=column.ranks.__getitem__)
            keys.append(np.append(np.argsort(order), len(order))[column.codes])
        cell = pd.Series(keys[0]).groupby(keys).ngroup().to_numpy()
        first = self.rows[np.unique(cell, return_index=True)[1]]
        if len(first) > _MOST_CELLS:
            raise AmregError(
                f"by={by} makes {len(first):,} cells, and the limit is {_MOST_CELLS:,}. Pass some "
                "of the rows as data=."
            )
        values = {name: self.evaluator.table.series(name).iloc[first].array for name in by}
        return cell, pd.DataFrame(values, range(len(first)))

    def groups(self, names: Sequence[str]) -> list[int]:
        """The groupings whose levels these columns pick out."""
        nodes = (self.spec.formula.variables[group.key] for group in self.spec.groups)
        return [at for at, node in enumerate(nodes) if set(node.columns) <= set(names)]

    def design(self, changes: Changes) -> Design:
        evaluator = self.evaluator.with_columns(changes)
        frame = model_frame(evaluator, response=False, only=self.rows)
        return self.spec.design(frame, evaluator.table.frame.index, evaluator.memory.warnings)


@dataclass(frozen=True)
class Averager:
    """Averages one fit's predictions within cells. A row of a result has the average of a cell,
    and then its gradient in the coefficients and in any effects of groups. That in any cuts comes
    last.

    The levels of a grouping stand for others like them, so only the shared coefficients' errors
    count. But where the question is about chosen levels, the errors of their effects count too.
    """

    population: Population
    fitted: Model  # the shrunk fit or the unshrunk one
    scale: str
    cell: Array
    chosen: list[int]  # the groupings whose levels are picked out
    warnings: list[str]  # which it adds to
    outcome: int | None = None  # of ordered classes, the one whose probability is averaged

    @cached_property
    def _shares(self) -> Array:
        weights = self.population.weights
        weights = np.ones(len(self.cell)) if weights is None else weights
        return weights / np.bincount(self.cell, weights)[self.cell]

    def average(self, changes: Changes, times: Array | float = 1.0) -> Array:
        """Each row's prediction may first be multiplied by a number of its own."""
        design = self.population.design(changes)
        self.warnings.extend(map(str, design.warnings))
        mean, slope, in_cuts = self._of_class(design, changes)
        shares = self._shares * times
        x = design.x
        n = len(shares)
        cells = self.cell.max() + 1
        sums = csr_array((shares * slope, self.cell, np.arange(n + 1)), shape=(n, cells))
        gradient = np.zeros((cells, x.shape[1]))
        for span, block in chunks(x):
            gradient += sums[span].T.toarray() @ block
        parts = [np.bincount(self.cell, shares * mean)[:, None], gradient]
        for at, member in enumerate(x.groups if self.chosen else ()):
            if at in self.chosen and (member.codes < 0).any():
                name = self.population.spec.groups[at].name
                raise AmregError(f"The data has a level of {name} that the fit never saw. Drop it.")
            effects = sums.T @ group_columns([member], slice(0, n))
            parts.append(effects.toarray() * (at in self.chosen))
        parts += [np.bincount(self.cell, shares * column)[:, None] for column in in_cuts.T]
        if self.fitted.family.ranked and self.outcome is None:
            gradient[:, 0] = 0  # as the intercept's error belongs to the cuts
        return np.hstack(parts)

    def _of_class(self, design: Design, changes: Changes) -> tuple[Array, Array, Array]:
        """Each row's prediction, and its derivatives in η and in any cuts."""
        family = self.fitted.family
        if not isinstance(family, Ordinal):
            return *self._means(design, changes), np.zeros((design.x.shape[0], 0))
        eta = design.predictor_on_all_rows(self.fitted.estimate.with_effects)[design.usable]
        if self.outcome is None:
            return eta, np.ones(len(eta)), np.zeros((len(eta), len(family.cuts)))
        in_cuts = family.gradients(self.outcome, eta)
        return family.probabilities(eta)[:, self.outcome], -in_cuts.sum(axis=1), in_cuts

    def _means(self, design: Design, changes: Changes) -> tuple[Array, Array]:
        """Each row's prediction, and its derivative in η."""
        model = self.fitted
        population = self.population
        eta = design.predictor_on_all_rows(model.estimate.with_effects)[design.usable]
        if self.scale == "link":
            return eta, np.ones(len(eta))
        if self.scale == "response" or not model.spec.transforms_response:
            return model.family.mean(eta), model.family.link.slope(eta)
        if both := set(changes) & set(model.spec.response_columns):
            raise AmregError(f'{min(both)!r} is on the left side too. Leave out scale="data".')

        def columns(names: list[str]) -> dict[str, Column]:
            changed = {
                name: take(changes[name], population.rows) for name in names if name in changes
            }
            return {**reader(model, population.data, design)(names), **changed}

        weights = population.weights
        new = new_rows(model, design, 1 + 0 * eta if weights is None else weights, columns)
        undo = undoing(model, population.data, design)
        step = 1e-4 * (model.estimate.sigma2**0.5 or 1)
        low, high = (data_mean(model, design, new, undo, 0 * eta + s) for s in (-step, step))
        return (low + high) / 2, (high - low) / (2 * step)


def moved(column: Numbers, step: Array) -> Numbers:
    """A number, or a date, a little further on."""
    times = column.times
    if times is not None:
        times = times.dt.as_unit("us") + (step * 86_400e6).round().astype("m8[us]")
    return replace(column, values=column.values + step, times=times)
