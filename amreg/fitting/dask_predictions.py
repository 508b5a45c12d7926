"""Lazy predictions on a Dask frame."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import dask.dataframe as dd
import pandas as pd

from amreg.data.frames import Lazy
from amreg.data.table import Table
from amreg.errors import AmregError
from amreg.fitting.dask import check_named, meta_of
from amreg.model import novelty, prediction
from amreg.model.model import Model
from amreg.model.prediction import Interval, Scale
from amreg.model.rows import NoRows, Result


def predict(
    model: Model,
    data: dd.DataFrame,
    interval: Interval | None,
    level: float,
    weights: object,
    scale: Scale,
) -> Lazy:
    """Lazy predictions, partition by partition."""
    check_named(weights, str | int | float)
    task = partial(
        prediction.predict,
        _bare(model),
        interval=interval,
        level=level,
        weights=weights,
        scale=scale,
    )
    meta = meta_of(data)
    result = task(meta)
    names = Table(meta).names
    column = weights if isinstance(weights, str) else model.record.weights_column
    wanted = [
        *model.spec.predictors,
        *([column] if column and column in names and interval else []),
    ]
    if not all(name in names for name in wanted):  # a matrix's columns, matched by position
        wanted = names.all
    # Dask plans a shuffle once for all that select columns from it, and again, in another row
    # order, for whatever takes the whole frame. So the columns are selected, and one by one if
    # they are all of them, since Dask sees through a selection of everything.
    labels = list(Table(meta).select(wanted or names.all[:1]).columns)
    if len(labels) < len(meta.columns):
        return data[labels].map_partitions(task, meta=result)
    return dd.map_partitions(partial(_on_columns, task), *(data[c] for c in labels), meta=result)


def _on_columns(task: Callable[[pd.DataFrame], Result], *columns: pd.Series) -> Result:
    return task(pd.concat(columns, axis=1))


def augment(model: Model, data: dd.DataFrame) -> Lazy:
    """The frame with its predictions, lazily."""
    task = partial(novelty.augment, _bare(model))
    result = task(meta_of(data))
    return data.map_partitions(task, meta=result)


def _bare(model: Model) -> Model:
    """A model that is light enough to send to the workers."""
    if model.spec.lagged_columns:
        raise AmregError("lags() cannot reach across Dask partitions. compute() the frame first.")
    saved = replace(model.saved, reach=novelty.reach(model))
    return replace(model, rows=NoRows.DASK, saved=saved, source=None)
