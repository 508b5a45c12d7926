"""Predictions and their intervals, one row out for each row in."""

from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from amreg.core.linalg.matrix import Array, as_dense, chunks, group_parts
from amreg.data.frames import is_table
from amreg.data.table import Table, check_weights, read_vector
from amreg.design.spec import Design
from amreg.design.terms import INTERCEPT
from amreg.errors import AmregError, count, listing, warn
from amreg.formula.evaluation import read_weights
from amreg.model import augment
from amreg.model.model import Model
from amreg.model.predictive import NewRows, Student

Interval = Literal["confidence", "prediction"]


Scale = Literal["response", "link", "terms"]


def predict(
    model: Model,
    newdata: object,
    interval: Interval | None,
    level: float,
    weights: object,
    scale: Scale,
) -> pd.Series | pd.DataFrame:
    """A Series of predictions or, with an interval, a frame of fit, lower and upper."""
    mean = model.family.mean if scale == "response" else np.asarray
    if scale == "terms" and interval is not None:
        raise AmregError('scale="terms" has no intervals. Leave one out, or see plot("terms").')
    if newdata is None:
        rows = model.need_rows("predict() without new data")
        if interval is None and scale != "terms":
            return pd.Series(mean(rows.fitted), index=rows.index, name="fit", copy=True)
        design = replace(model.chunk("predict()").design, rows=None, index=rows.index)
        if weights is None or (isinstance(weights, str) and weights == model.record.weights_column):
            weights = rows.weights
    else:
        design = model.spec.replay(newdata)
        for message in dict.fromkeys([*map(str, design.warnings), *_warnings(model, design)]):
            warn(message)
    if scale == "terms":
        return term_parts(model, design)
    if interval is None:
        return pd.Series(mean(_mean(model, design)), index=design.index, name="fit")
    if interval == "confidence":
        limits = with_interval(model, design, level)
        return pd.DataFrame(mean(limits.to_numpy()), limits.index, limits.columns)
    if scale == "link" and not model.family.linear:
        raise AmregError(
            "A prediction interval is on the response's own scale. Leave out scale=, or use "
            'interval="confidence" for an interval of the mean.'
        )
    eta = _mean(model, design)
    given = _new_weights(model, newdata, design, weights)[design.usable]
    lower, upper = NewRows(model, design.x, eta[design.usable], given).limits(level)
    columns = {
        "fit": mean(eta),
        "lower": design.on_all_rows(lower),
        "upper": design.on_all_rows(upper),
    }
    return pd.DataFrame(columns, index=design.index)


def with_interval(model: Model, design: Design, level: float) -> pd.DataFrame:
    """The linear predictor with its confidence limits."""
    mean = _mean(model, design)
    covariance = model.covariance("An interval")
    sd = design.on_all_rows(covariance.prediction_sd(design.x))
    lower, upper = Student(covariance, mean, sd).limits(level)
    limits = {"fit": mean, "lower": lower, "upper": upper}
    return pd.DataFrame(limits, index=design.index)


def _mean(model: Model, design: Design) -> Array:
    return design.predictor_on_all_rows(model.estimate.with_effects)


def _warnings(model: Model, design: Design) -> list[str]:
    aliases = (model.estimate.ols or model.estimate).aliases
    messages = []
    if unsupported := int(aliases.broken(design.x).sum()):
        names = listing((model.spec.columns.names[column] for column in aliases.columns), 5)
        messages.append(
            f"The data of the fit cannot determine the prediction in {count(unsupported, 'row')}: "
            f"there the aliased columns ({names}) do not follow the others as they did in the "
            "fit. Fit again with such rows, or without those terms."
        )
    messages += augment.warnings(model, design)
    if model.spec.lagged_columns and len(design.index) and not design.x.shape[0]:
        messages.append(
            "No row has all its lags, so every prediction is NaN. Lags come from the new data "
            "itself: pass the earlier rows too."
        )
    return messages


def _new_weights(model: Model, newdata: object, design: Design, weights: object) -> Array:
    copies = model.family.weights_count_copies(model.record.whole)
    if copies or (weights is None and not model.record.weighted):
        return np.ones(len(design.index))
    weights = model.record.weights_column if weights is None else weights
    if isinstance(weights, str):
        named = is_table(newdata)
        table = Table(newdata if named else {})
        weights = read_weights(table, weights).values if weights in table.names else None
    if weights is None:
        column = model.record.weights_column
        other = f", or include the column {column!r}" if column else ""
        raise AmregError(
            "Prediction intervals need the new rows' weights. Pass weights= (a number, an array "
            f"or a column of the new data){other}."
        )
    n = len(design.index)
    weights = np.full(n, weights) if np.isscalar(weights) else weights
    return check_weights(read_vector(weights, "weights", n, design.index))


def term_parts(model: Model, design: Design) -> pd.DataFrame:
    """A row's parts add up to its linear predictor. With an intercept they are centred, as in R."""
    columns = model.spec.columns
    coefficients = model.estimate.coefficients
    names = [INTERCEPT] * columns.intercept + columns.terms
    owner = columns.term_of + columns.intercept
    gather = csr_array(
        (coefficients, (np.arange(len(owner)), owner)), shape=(len(owner), len(names))
    )
    parts = np.empty((design.x.shape[0], len(names)))
    for span, block in chunks(design.x, len(names)):
        parts[span] = as_dense(block @ gather)
    if model.estimate.means is not None:
        centres = model.estimate.means @ gather
        parts -= centres
        parts[:, 0] = centres.sum()
    if model.estimate.groups is not None:
        parts = np.column_stack(
            [parts, *group_parts(design.x.groups, model.estimate.groups.effects)]
        )
        names += [
            group.name if group.name not in names else group.text for group in model.spec.groups
        ]
    if design.offset is not None:
        parts = np.column_stack([parts, design.offset])
        names.append("offset" if "offset" not in names else "offset()")
    out = np.full((len(design.index), len(names)), np.nan)
    out[design.usable] = parts
    return pd.DataFrame(out, design.index, names)
