"""Fit and predict on a Dask frame. Only summaries and triangular factors leave the workers."""

import contextlib
import uuid
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from types import UnionType
from typing import cast

import dask
import dask.dataframe as dd
import pandas as pd
from dask.delayed import Delayed

from amreg.data.columns import Kind
from amreg.data.frames import Lazy
from amreg.data.table import Table
from amreg.design.codings import Coding, Survey, look
from amreg.design.formula_spec import FormulaSpec
from amreg.errors import AmregError, within
from amreg.fitting import pipeline
from amreg.fitting.memory import as_chunk
from amreg.fitting.options import Options
from amreg.formula.evaluation import Evaluator, ModelFrame, model_frame, read_response
from amreg.formula.formula import Formula, read_data
from amreg.formula.names import Scope
from amreg.formula.state import Memory, Mode, Pending, Unlearnt
from amreg.model import novelty, prediction
from amreg.model.model import Model
from amreg.model.prediction import Interval, Scale
from amreg.model.rows import Chunk, NoRows, Result

_FAN_IN = 8


@dataclass(frozen=True)
class _Job:
    """What a worker needs to evaluate a partition."""

    formula: Formula
    kinds: dict[str, Kind]
    state: dict[str, object]
    weights: str | None

    def evaluate(self, part: pd.DataFrame) -> tuple[Evaluator, ModelFrame | None]:
        """The partition's frame, or None while its variables still wait on statistics."""
        formula, memory = self.formula, Memory(self.state, Mode.PARTITION)
        evaluator = Evaluator(formula, Table(part), memory, formula.columns, self.kinds)
        try:
            return evaluator, model_frame(evaluator, response=True, weights=self.weights)
        except Unlearnt:
            with contextlib.suppress(Unlearnt):
                read_response(evaluator)
            for node in (*formula.variables.values(), *formula.offsets):
                with contextlib.suppress(Unlearnt):
                    evaluator.variable(node)
            return evaluator, None


@dataclass(frozen=True)
class _Partitions:
    """A Dask frame as a source of rows."""

    job: _Job
    spec: FormulaSpec
    data: dd.DataFrame
    columns: list[Hashable]
    label: str | None = None

    def labelled(self, name: str) -> "_Partitions":
        added = Table(_meta(self.data)).select([name]).columns
        return replace(self, columns=list(dict.fromkeys([*self.columns, *added])), label=name)

    def gather(
        self,
        name: str,
        task: Callable[[Chunk], Result],
        merge: Callable[[Sequence[Result]], Result],
    ) -> Result:
        run = partial(_on_chunk, self.job, self.spec, self.label, task)
        return _reduce(name, run, merge, self.data[self.columns].to_delayed())


def _on_chunk(
    job: _Job,
    spec: FormulaSpec,
    label: str | None,
    task: Callable[[Chunk], Result],
    part: pd.DataFrame,
) -> Result:
    evaluator, frame = job.evaluate(part)
    assert frame is not None
    chunk = as_chunk(spec, frame, evaluator.table, evaluator.memory.doubts)
    if label is not None:
        chunk = replace(chunk, labels=frame.on_rows(evaluator.table.series(label).to_numpy()))
    return task(chunk)


def fit(text: str, data: dd.DataFrame, options: Options, scope: Scope) -> Model:
    """Fit in one pass over the partitions, after any that levels and transforms need."""
    if options.method == "loo":
        raise AmregError(
            'method="loo" needs the rows in memory. Use the default method on a Dask frame, or '
            "compute() it, or a sample of it, first."
        )
    _check_weights(options.weights, str)
    weights = cast(str | None, options.weights)
    empty = Table(_meta(data))
    formula = read_data(text, empty.frame, scope, None, options.family)[0]
    meta = empty.select([*formula.columns, *([] if weights is None else [weights])])
    parts = data[list(meta.columns)].to_delayed()
    job = _Job(formula, _kinds(formula, meta, parts), {}, weights)
    job, survey = _learn(job, meta, parts, options.na_action)
    codings, warnings = survey.codings()
    spec = FormulaSpec(formula, job.kinds, job.state, codings)
    source = _Partitions(job, spec, data, list(meta.columns))
    return replace(pipeline.fit(spec, source, options, formula.warnings + warnings), source=source)


def predict(
    model: Model,
    data: dd.DataFrame,
    interval: Interval | None,
    level: float,
    weights: object,
    scale: Scale,
) -> Lazy:
    """Lazy predictions, partition by partition."""
    _check_weights(weights, str | int | float)
    task = partial(
        prediction.predict,
        _bare(model),
        interval=interval,
        level=level,
        weights=weights,
        scale=scale,
    )
    meta = _meta(data)
    result, names = task(meta), Table(meta).names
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
    result = task(_meta(data))
    return data.map_partitions(task, meta=result)


def _bare(model: Model) -> Model:
    """A model that is light enough to send to the workers."""
    if model.spec.lagged_columns:
        raise AmregError("lags() cannot reach across Dask partitions. compute() the frame first.")
    saved = replace(model.saved, reach=novelty.reach(model))
    return replace(model, rows=NoRows.DASK, saved=saved, source=None)


def _meta(data: dd.DataFrame) -> pd.DataFrame:
    meta = getattr(data, "_meta", None)
    if not isinstance(meta, pd.DataFrame):
        raise AmregError(
            f"The data must be a Dask DataFrame, not a Dask {type(data).__name__}. "
            "Convert it with dask.dataframe.from_dask_array(x, columns=...), or compute() it."
        )
    return meta


def _check_weights(weights: object, allowed: type | UnionType) -> None:
    if weights is not None and not isinstance(weights, allowed):
        raise AmregError(
            "With a Dask frame, weights must be the name of a column. Add them with .assign()."
        )


def _reduce(
    name: str,
    task: Callable[[pd.DataFrame], Result],
    merge: Callable[[Sequence[Result]], Result],
    parts: Sequence[Delayed],
) -> Result:
    """Run a task on every partition, and merge the results in a tree, all on the workers."""
    run, join = dask.delayed(task, traverse=False), dask.delayed(merge)
    level = [run(part, dask_key_name=_unique(name)) for part in parts]
    while len(level) > 1:
        groups = (level[at : at + _FAN_IN] for at in range(0, len(level), _FAN_IN))
        level = [join(group, dask_key_name=_unique("merge")) for group in groups]
    return level[0].compute()


def _unique(name: str) -> str:
    return f"amreg-{name}-{uuid.uuid4()}"


def _kinds(formula: Formula, meta: pd.DataFrame, parts: Sequence[Delayed]) -> dict[str, Kind]:
    """What each column holds. Only columns of Python objects need a look at the data."""
    kinds = _kinds_in(formula.columns, meta)
    if unknown := [name for name, kind in kinds.items() if kind == "empty"]:
        kinds |= _reduce("kinds", partial(_kinds_in, unknown), _merge_kinds, parts)
    return {name: "number" if kind == "empty" else kind for name, kind in kinds.items()}


def _kinds_in(names: list[str], part: pd.DataFrame) -> dict[str, Kind]:
    return {name: column.kind for name, column in Table(part).read(names).items()}


def _merge_kinds(parts: Sequence[dict[str, Kind]]) -> dict[str, Kind]:
    merged: dict[str, Kind] = {}
    for name in parts[0]:
        kinds = {part[name] for part in parts} - {"empty"}
        merged[name] = "text" if "text" in kinds else max(kinds, default="empty")
    return merged


def _learn(
    job: _Job, meta: pd.DataFrame, parts: Sequence[Delayed], na_action: str
) -> tuple[_Job, Survey]:
    """Find the transforms' state and the levels: a pass for each depth of nesting, and one more.

    Where the dtypes alone settle everything there is no pass, and the survey has no rows.
    """
    frame = job.evaluate(meta)[1]
    if frame is not None and not job.formula.functions:
        seen = {key: look(column, frame) for key, column in frame.variables.items()}
        if all(isinstance(found, Coding) for found in seen.values()):
            return job, Survey(seen, 0, 0, {}, [])
    while True:
        pending, survey = _reduce("survey", partial(_survey, job), _merge_surveys, parts)
        if not pending:
            survey.check_rows(na_action)
            return job, survey
        learnt = {}
        for key, (statistic, summary, term) in pending.items():
            with within(term):
                learnt[key] = statistic.finish(summary)
        job = replace(job, state=job.state | learnt)


def _survey(job: _Job, part: pd.DataFrame) -> tuple[Pending, Survey]:
    evaluator, frame = job.evaluate(part)
    if frame is None:
        return evaluator.memory.pending, Survey({}, 0, 0, {}, [])
    return {}, Survey.of(frame, evaluator.memory.doubts)


def _merge_surveys(parts: Sequence[tuple[Pending, Survey]]) -> tuple[Pending, Survey]:
    merged: Pending = {}
    for key, (statistic, _, term) in {k: v for part in parts for k, v in part[0].items()}.items():
        assert statistic.merge is not None
        summaries = [pending[key][1] for pending, _ in parts if key in pending]
        merged[key] = statistic, statistic.merge(summaries), term
    return merged, Survey.merge([survey for _, survey in parts])
