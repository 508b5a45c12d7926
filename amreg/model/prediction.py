"""Predictions and their intervals, one row out for each row in."""

from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from amreg.core.families.family import count_shape
from amreg.core.matrix import Array
from amreg.data.frames import is_table
from amreg.data.table import Table, check_weights, read_vector
from amreg.design.spec import Design
from amreg.errors import AmregError, count, listing, warn
from amreg.formula.evaluation import read_weights
from amreg.model import novelty
from amreg.model.model import Model

Interval = Literal["confidence", "prediction"]


Scale = Literal["response", "link"]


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
    if newdata is None:
        rows = model.need_rows("predict() without new data")
        if interval is None:
            return pd.Series(mean(rows.fitted), index=rows.index, name="fit", copy=True)
        design = replace(model.chunk("predict()").design, rows=None, index=rows.index)
        if weights is None or (isinstance(weights, str) and weights == model.record.weights_column):
            weights = rows.weights
    else:
        design = model.spec.replay(newdata)
        for message in dict.fromkeys([*map(str, design.doubts), *_doubts(model, design)]):
            warn(message)
    if interval is None:
        return pd.Series(mean(_mean(model, design)), index=design.index, name="fit")
    if interval == "confidence":
        limits = with_interval(model, design, level)
        return pd.DataFrame(mean(limits.to_numpy()), limits.index, limits.columns)
    if model.estimate.family == "binomial" or (scale == "link" and not model.gaussian):
        raise AmregError(
            "A prediction interval is for a number or a count on its own scale. Use "
            'interval="confidence" for an interval of the probability or the mean.'
        )
    if model.frequency_weights:
        return _for_counts(model, design, level, np.ones(len(design.index)))
    variances = _new_variances(model, newdata, design, weights)
    if not model.gaussian:
        return _for_counts(model, design, level, variances)
    return with_interval(
        model, design, level, variances if design.rows is None else variances[design.rows]
    )


def with_interval(
    model: Model, design: Design, level: float, variances: Array | None = None
) -> pd.DataFrame:
    """The linear predictor with limits. `variances` are the usable rows', as multiples of σ²."""
    mean, covariance = _mean(model, design), model.covariance("An interval")
    sd = design.on_all_rows(covariance.prediction_sd(design.x, variances))
    reach = covariance.quantile(level) * sd
    limits = {"fit": mean, "lower": mean - reach, "upper": mean + reach}
    return pd.DataFrame(limits, index=design.index)


def _for_counts(model: Model, design: Design, level: float, variances: Array) -> pd.DataFrame:
    """Limits from a negative binomial count of events, with the mean's uncertainty in it."""
    from scipy.stats import nbinom  # which is slow to import

    fit = model.family.mean(_mean(model, design))
    sd = design.on_all_rows(model.covariance("An interval").prediction_sd(design.x))
    spread = np.expm1(np.minimum(sd, 2) ** 2)  # the squared coefficient of variation of the mean
    mean = fit * np.sqrt(1 + spread)
    with np.errstate(divide="ignore", invalid="ignore"):  # at a weight of zero
        unit = model.count_unit(1 / variances)
        variance = model.estimate.sigma2 * variances * mean + spread * mean**2
        shape = count_shape(mean / unit, variance / unit**2)
        limits = unit * [nbinom.ppf(tail, *shape) for tail in ((1 - level) / 2, (1 + level) / 2)]
    lower, upper = limits.round() if model.record.whole else limits
    return pd.DataFrame({"fit": fit, "lower": lower, "upper": upper}, index=design.index)


def _mean(model: Model, design: Design) -> Array:
    return design.predictor_on_all_rows(model.estimate.coefficients)


def _doubts(model: Model, design: Design) -> list[str]:
    aliases, found = (model.estimate.ols or model.estimate).aliases, []
    if unsupported := int(aliases.broken(design.x).sum()):
        names = listing((model.spec.columns.names[column] for column in aliases.columns), 5)
        found.append(
            f"The data of the fit cannot determine the prediction in {count(unsupported, 'row')}: "
            f"there the aliased columns ({names}) do not follow the others as they did in the "
            "fit. Fit again with such rows, or without those terms."
        )
    found += novelty.doubts(model, design)
    if model.spec.lagged_columns and len(design.index) and not design.x.shape[0]:
        found.append(
            "No row has all its lags, so every prediction is NaN. Lags come from the new data "
            "itself: pass the earlier rows too."
        )
    return found


def _new_variances(model: Model, newdata: object, design: Design, weights: object) -> Array:
    """One over the new rows' weights."""
    if weights is None and not model.record.weighted:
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
    with np.errstate(divide="ignore"):
        return 1 / check_weights(read_vector(weights, "weights", n, design.index))
