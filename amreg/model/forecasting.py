"""Forecasts, with intervals from simulating both the noise and the coefficients."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.polynomial import polynomial

from amreg.core.families import count_shape
from amreg.core.matrix import Array, chunks
from amreg.data.columns import absent, as_vector
from amreg.design.formula_spec import FormulaSpec
from amreg.design.series import Outlook
from amreg.design.spec import Design, Spec
from amreg.errors import AmregError, check_count, warn
from amreg.formula.parser import Node
from amreg.limits import check_memory
from amreg.model.model import Model
from amreg.model.paths import Paths
from amreg.model.rows import NoRows

_MOST_PATHS, _LEAST_PATHS = 10_000, 500


@dataclass(frozen=True)
class Forecast:
    """The forecast by series and step, and the simulated paths around it."""

    outlook: Outlook
    fit: Array
    paths: Array

    def limits(self, level: float) -> Array:
        """Lower and upper limits, by series and step; NaN if nothing was simulated."""
        if not len(self.paths):
            return np.full((2, *self.fit.shape), np.nan)
        quantile = np.nanquantile if np.isnan(self.paths).any() else np.quantile
        return quantile(self.paths, [(1 - level) / 2, (1 + level) / 2], axis=0, method="nearest")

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
    if future is not None:
        outlook = outlook.with_future(future)
    if steps is None:
        steps = 0 if future is None else outlook.given_steps
        if steps < 1:
            raise AmregError(
                "Give steps=, or future= with rows that lie after the last observation."
            )
    steps, coefficients = check_count("steps", steps), model.estimate.coefficients
    check_memory(
        4.0 * steps * _LEAST_PATHS * len(outlook.last), f"{steps:,} steps", "Ask for fewer."
    )
    plain = Paths(outlook, 1)
    fit = plain.run(
        steps, lambda design, _: model.family.mean(design.linear_predictor(coefficients))
    )[0]
    # A steady season has a root of 1, and its estimate often lies a hair above that.
    if model.gaussian and (root := _largest_root(model, plain)) > min(1.005, 1.1 ** (1 / steps)):
        differenced = any(node.calls("diff") for node in outlook.spec.formula.response.walk())
        remedy = f"Model the changes, as in diff({outlook.target}), or their logs."
        warn(
            f"The fit is explosive: a shock grows by {root - 1:.2%} at each step, so distant "
            f"forecasts run away. {'Take logs, or use fewer steps.' if differenced else remedy}"
        )
    if not np.isfinite(fit).all():
        first = np.isfinite(fit).all(axis=0).argmin() + 1
        raise AmregError(
            f"The forecast is infinite or undefined from step {first}. "
            "Forecast fewer steps, or transform the response as its lags are transformed."
        )
    return Forecast(outlook, fit, _simulate(model, outlook, steps, seed))


def _simulate(model: Model, outlook: Outlook, steps: int, seed: int | None) -> Array:
    """Each path draws σ and the coefficients once, and fresh noise at every step."""
    covariance, series = model.estimate.covariance, len(outlook.last)
    if covariance is None:
        return np.zeros((0, series, steps))
    room = 2e7 / (series * max(len(model.estimate.coefficients), steps, 100))
    size, rng = int(np.clip(room, _LEAST_PATHS, _MOST_PATHS)), np.random.default_rng(seed)
    known = covariance.df == np.inf
    stretch = (
        np.ones(size) if known else (covariance.df / rng.chisquare(covariance.df, size)) ** 0.5
    )
    errors = rng.standard_normal((size, covariance.basis.rank)) * stretch[:, None]
    path = np.repeat(np.arange(size), series)

    def draw(design: Design, step: int) -> Array:
        mean = design.linear_predictor(model.estimate.coefficients)
        for span, block in chunks(design.x, covariance.basis.rank):
            mean[span] += np.einsum("ij,ij->i", covariance.whiten(block), errors[path[span]])
        weights = np.tile(_weights(model, outlook, step), size)
        if not model.gaussian:
            mean, unit = np.nan_to_num(model.family.mean(mean)), model.count_unit(weights)
            shape = count_shape(mean / unit, covariance.noise * mean / weights / unit**2)
            drawn = unit * rng.negative_binomial(*shape)
            return drawn.round() if model.record.whole else drawn
        sd = np.sqrt(covariance.noise / weights)
        return mean + sd * stretch[path] * rng.standard_normal(len(mean))

    paths = Paths(outlook, size).run(steps, draw)
    if (lost := np.isnan(paths[:, :, -1]).mean(axis=0).max()) > 0.01:
        warn(
            f"The formula became undefined on {lost:.0%} of the simulated paths, so the intervals "
            "leave those out. Transform the response as its lags are transformed."
        )
    return paths


def _weights(model: Model, outlook: Outlook, step: int) -> Array:
    """The weight of each series' noise: as given for that step, or else its latest."""
    record, n = model.record, len(outlook.last)
    if not record.weighted or model.frequency_weights:
        return np.ones(n)
    if record.weights_column is not None:
        given, latest = (as_vector(outlook.column(record.weights_column, at)) for at in (step, 0))
        found = np.where(absent(given, n), latest.values, given.values)
    else:
        weights = np.asarray(model.need_rows("A forecast with an array of weights").weights)
        found = np.full(n, weights[weights > 0][-1])
    if not (found > 0).all():
        raise AmregError(
            f"Forecast intervals need a positive weight. Put {record.weights_column!r} in future=."
        )
    return found


def _largest_root(model: Model, paths: Paths) -> float:
    """The growth of a shock, from the terms that are linear in the response's own past."""
    now, formula = paths.at(1), paths.outlook.spec.formula

    def in_lags(node: Node) -> tuple[str, Array]:
        """A node as a polynomial in the lag operator, and the key of what that acts on."""
        inner = node.argument("x", 0)
        if inner is None or not node.calls("lag", "diff"):
            return node.key, np.ones(1)
        now.value(node)
        (key, within), lags = in_lags(inner), now.lags[node.key]
        own = _power(lags[0]) if node.calls("lag") else polynomial.polysub([1], _power(lags[1]))
        return key, polynomial.polymul(own, within)

    base, total = in_lags(formula.response)
    for at, term in enumerate(formula.terms):
        node, values = (
            formula.variables[term[0]],
            model.estimate.coefficients[model.spec.columns.of(at)],
        )
        inner, lags = node.argument("x", 0) if node.calls("lags") else None, [0]
        if inner is not None:
            now.value(node)
            lags = list(now.lags[node.key])
        key, within = in_lags(inner or node)
        if len(term) == 1 and key == base and len(values) == len(lags):
            own = np.bincount(lags, values)
            total = polynomial.polysub(total, polynomial.polymul(own, within))
    return float(np.abs(np.roots(total)).max(initial=0))


def _power(lag: int) -> Array:
    return np.append(np.zeros(lag), 1.0)
