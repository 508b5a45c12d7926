"""Forecasts, with intervals from simulating both the noise and the coefficients."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from amreg.core.matrix import Array
from amreg.data.columns import absent, as_vector
from amreg.design.formula_spec import FormulaSpec
from amreg.design.series import Outlook
from amreg.design.spec import Design, Spec
from amreg.errors import AmregError, check_count, listing, warn
from amreg.limits import check_memory
from amreg.model.forecasting.explosion import warn_if_explosive
from amreg.model.forecasting.paths import Paths
from amreg.model.model import Model
from amreg.model.rows import NoRows

_MOST_PATHS = 10_000
_LEAST_PATHS = 500


@dataclass(frozen=True)
class Forecast:
    """The forecast by series and step, and the simulated paths around it."""

    outlook: Outlook
    fit: Array
    paths: Array

    def limits(self, level: float) -> Array:
        """Lower and upper limits, by series and step; NaN if nothing was simulated."""
        limits = np.full((2, *self.fit.shape), np.nan)
        drawn = ~np.isnan(self.paths).all(axis=0)
        if drawn.any():
            paths = self.paths[:, drawn]
            quantile = np.nanquantile if np.isnan(paths).any() else np.quantile
            shares = [(1 - level) / 2, (1 + level) / 2]
            limits[:, drawn] = quantile(paths, shares, axis=0, method="nearest")
        return limits

    def table(self, level: float) -> pd.DataFrame:
        lower, upper = self.limits(level)
        index = self.outlook.index(np.arange(1, self.fit.shape[1] + 1))
        columns = {"fit": self.fit.ravel(), "lower": lower.ravel(), "upper": upper.ravel()}
        return pd.DataFrame(columns, index=index)


def outlook_of(spec: Spec, history: object) -> Outlook:
    """The series that a formula forecasts."""
    if not isinstance(spec, FormulaSpec):
        raise AmregError("A forecast needs a formula. Use amreg.fit with lags(), or predict().")
    if spec.formula.yes_no:
        raise AmregError("A yes/no response has no path to forecast. Use predict() on later rows.")
    target = spec.formula.response_columns[0]
    if spec.kinds[target] not in ("number", "logical"):
        raise AmregError(f"A forecast needs numbers in {target!r}. Convert it.")
    return Outlook.of(spec, history, target)


def forecast(
    model: Model, steps: int | None, future: object, history: object, seed: int | None
) -> Forecast:
    """Forecast every series from its last observation."""
    if history is None and isinstance(model.rows, NoRows):
        raise AmregError("This model holds no rows to forecast from. Pass the latest as history=.")
    if history is None:
        model.chunk("forecast()")  # refuses data that has changed
    outlook = outlook_of(
        model.spec, model.need_rows("forecast()").data if history is None else history
    )
    if history is not None:
        outlook.check_spacing()
    if future is not None:
        outlook = outlook.with_future(future)
    if steps is None:
        steps = 0 if future is None else outlook.given_steps
        if steps < 1:
            raise AmregError(
                "Give steps=, or future= with rows that lie after the last observation."
            )
    steps = check_count("steps", steps)
    coefficients = model.estimate.with_effects
    check_memory(
        4.0 * steps * _LEAST_PATHS * len(outlook.last), f"{steps:,} steps", "Ask for fewer."
    )
    plain = Paths(outlook, 1)
    fit = plain.run(
        steps, lambda design, _: model.family.mean(design.linear_predictor(coefficients))
    )[0]
    if model.family.linear:
        warn_if_explosive(model, plain, steps)
    failed = ~np.isfinite(fit)
    failed[list(plain.short)] = False
    if failed.any():
        raise AmregError(
            f"The forecast is infinite or undefined from step {failed.any(axis=0).argmax() + 1}. "
            "Forecast fewer steps, or transform the response as its lags are transformed."
        )
    if plain.short:
        warn(
            f"The forecast is NaN for {len(plain.short):,} of the {len(fit):,} series: "
            f"{listing(outlook.names[sorted(plain.short)], 5)}. {next(iter(plain.short.values()))}"
        )
    latest = _latest_weights(model, outlook, history is None)
    return Forecast(outlook, fit, _simulate(model, outlook, np.isfinite(fit), latest, seed))


def _simulate(
    model: Model, outlook: Outlook, wanted: Array, latest: Array | None, seed: int | None
) -> Array:
    """Each path draws σ and the coefficients once, and fresh noise at every step.

    `wanted` marks, by series and step, what has a forecast.
    """
    covariance = model.estimate.covariance
    series, steps = wanted.shape
    if covariance is None:
        return np.zeros((0, series, steps))
    room = 2e7 / (series * max(len(model.estimate.coefficients), steps, 100))
    size = int(np.clip(room, _LEAST_PATHS, _MOST_PATHS))
    rng = np.random.default_rng(seed)
    known = covariance.df == np.inf
    stretch = (
        np.ones(size) if known else (covariance.df / rng.chisquare(covariance.df, size)) ** 0.5
    )
    errors = rng.standard_normal((size, covariance.basis.rank)) * stretch[:, None]
    path = np.repeat(np.arange(size), series)
    own_errors = rng.standard_normal(len(path)) if model.estimate.groups else 0
    if latest is not None and model.record.weights_column is None:
        wanted = wanted & _have_weights(outlook, latest, wanted[:, 0])[:, None]

    def draw(design: Design, step: int) -> Array:
        mean = design.linear_predictor(model.estimate.with_effects)
        for span, q in covariance.basis.whitened(design.x):
            mean[span] += np.einsum("ij,ij->i", q * covariance.sd, errors[path[span]])
        mean += covariance.of_groups(design.x) * own_errors
        weights = np.where(wanted[:, step - 1], _weights(model, outlook, latest, step), 1)
        if not (weights > 0).all():
            raise AmregError(
                "Forecast intervals need a positive weight. Put "
                f"{model.record.weights_column!r} in future=."
            )
        return model.family.draw(rng, mean, model.noise(np.tile(weights, size)), stretch[path])

    paths = Paths(outlook, size, strict=False).run(steps, draw)
    paths[:, ~wanted] = np.nan
    if (lost := np.isnan(paths[:, :, -1]).mean(axis=0)[wanted[:, -1]].max(initial=0)) > 0.01:
        warn(
            f"The formula became undefined on {lost:.0%} of the simulated paths, so the intervals "
            "leave those out. Transform the response as its lags are transformed."
        )
    return paths


def _latest_weights(model: Model, outlook: Outlook, own_rows: bool) -> Array | None:
    """Each series' latest weight, or NaN; None if its noise has no weight."""
    if not model.weighs_new_rows or model.estimate.covariance is None:
        return None
    name = model.record.weights_column
    if name is not None and (name in outlook.table.names or not own_rows):
        return as_vector(outlook.column(name, 0)).values
    rows = model.need_rows("A forecast with an array of weights")
    fitted = outlook if own_rows else outlook_of(model.spec, rows.data)
    weights = np.zeros(fitted.table.n)
    weights[slice(None) if rows.positions is None else rows.positions] = rows.weights
    order = np.argsort(fitted.places.ticks, kind="stable")
    order = order[weights[order] > 0]
    latest = pd.Series(weights[order]).groupby(fitted.places.groups[order]).last()
    latest = latest.reindex(fitted.places.groups[fitted.last]).set_axis(fitted.names)
    return latest.reindex(outlook.names).to_numpy()


def _have_weights(outlook: Outlook, latest: Array, forecast: Array) -> Array:
    """Which series have a latest weight. Those that are forecast without one are warned of."""
    if (unknown := np.isnan(latest) & forecast).any():
        warn(
            f"The limits are NaN for the series {listing(outlook.names[unknown], 5)}, for which "
            "the fit used no row and so has no weight. Give weights= as the name of a column."
        )
    return ~np.isnan(latest)


def _weights(model: Model, outlook: Outlook, latest: Array | None, step: int) -> Array:
    """The weight of each series' noise: as given for that step, or else its latest."""
    if latest is None:
        return np.ones(len(outlook.last))
    if (name := model.record.weights_column) is None:
        return latest
    given = as_vector(outlook.column(name, step))
    return np.where(absent(given, len(latest)), latest, given.values)
