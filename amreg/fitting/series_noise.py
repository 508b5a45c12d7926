"""How noisy each series of fit_series will be, as a multiple of σ².

A series is usually as noisy as it has lately been, and the future holds more surprises than the
residuals show. Both are measured here, after the fit, and change only the intervals.
"""

import contextlib
import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from amreg.core.matrix import Array
from amreg.data.columns import as_categories, as_vector
from amreg.data.table import Table
from amreg.design.formula_spec import FormulaSpec
from amreg.design.series import series_of
from amreg.errors import AmregError, AmregWarning
from amreg.model.forecasting.forecast import forecast
from amreg.model.model import Model
from amreg.model.views.diagnostics import sample

_PULL = 4  # a series' noise is pulled toward the usual one with the weight of so many rows
_TRIED = 500  # the most series that are back-tested
_DOUBT = 10  # and what that shows is pulled toward 1 with the weight of so many series


def with_noise(model: Model, half_life: int, held: int, refit: Callable[[Table], Model]) -> Model:
    """The model with each series' noise. A back-test of `held` periods may widen them all."""
    rows = _residuals(model)
    noise = _recent(model, rows, half_life)
    if model.estimate.groups is not None:
        with warnings.catch_warnings(), contextlib.suppress(AmregError):
            warnings.simplefilter("ignore", AmregWarning)
            noise *= _widening(model, rows, half_life, held, refit) ** 2
    return replace(model, series_noise=noise)


def _table(model: Model) -> tuple[FormulaSpec, Table]:
    assert isinstance(model.spec, FormulaSpec)
    return model.spec, model.spec.formula.table(model.need_rows("fit_series").data)


def _residuals(model: Model) -> pd.DataFrame:
    """For each row of the fit: its series, how many periods it lies before the last, and more."""
    spec, table = _table(model)
    rows = model.need_rows("fit_series")
    at = np.arange(table.n) if rows.positions is None else rows.positions
    places = series_of(spec, table)[0]
    level = np.full(table.n, -1)
    for group in spec.groups:
        node = spec.formula.variables[group.key]
        level = as_categories(spec.evaluator(table, node.columns).variable(node)).positions(
            group.levels
        )
    found = pd.DataFrame({"series": level[at], "tick": places.ticks[at]}, at)
    found["age"] = found.groupby("series")["tick"].transform("max") - found["tick"]
    return found.assign(square=(rows.y - rows.fitted) ** 2, place=places.groups[at])


def _recent(model: Model, rows: pd.DataFrame, half_life: int) -> Array:
    """An entry for each level of the grouping, and a last one for any other series."""
    series = np.maximum(rows["series"].to_numpy(), 0)
    weight = 0.5 ** (rows["age"].to_numpy() / half_life)
    squares = rows["square"].to_numpy() / (rows["square"].mean() or 1)
    total = np.bincount(series, weight)
    own = np.bincount(series, weight * squares) / total
    count = total**2 / np.bincount(series, weight**2)
    usual = float(np.median(own)) if model.estimate.groups else 1.0
    # This is the variance of Student's t, since so few rows give only a rough idea.
    noise = (count * own + _PULL * usual) / (count + _PULL - 2)
    return np.append(noise, noise.mean())


def _widening(
    model: Model, rows: pd.DataFrame, half_life: int, held: int, refit: Callable[[Table], Model]
) -> float:
    """By how much 95% intervals would have had to widen, to cover the latest periods."""
    spec, table = _table(model)
    by_series = (rows["age"] < held).groupby(rows["place"]).agg(["sum", "size"])
    whole = by_series.index[(by_series["sum"] == held) & (by_series["size"] >= 2 * held)]
    tried = whole[sample(len(whole), _TRIED)]
    places = series_of(spec, table)[0]
    ends = rows.groupby("place")["tick"].max().reindex(tried).reindex(places.groups).to_numpy()
    frame = table.frame.drop(columns=table.levels)
    earlier = refit(spec.formula.table(frame[places.ticks <= ends - held]))
    earlier = replace(earlier, series_noise=_recent(earlier, _residuals(earlier), half_life))
    found = forecast(earlier, held, frame[places.ticks > ends - held], None, 0)
    actual = as_vector(found.outlook.column(found.outlook.target, np.arange(1, held + 1))).values
    lower, upper = found.limits(0.95) - found.fit
    miss = actual.reshape(found.fit.shape) - found.fit
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.where(miss > 0, miss / upper, miss / lower)
    ratios = ratios[np.isfinite(ratios) & (upper > 1e-9 * np.abs(found.fit))]
    if not len(ratios):
        return 1.0
    return 1 + max(float(np.quantile(ratios, 0.95)) - 1, 0) * len(tried) / (len(tried) + _DOUBT)
