"""Plots of coefficients, residuals and effects, and the choice among all kinds."""

from dataclasses import replace
from typing import cast, get_args

import numpy as np
from matplotlib.axes import Axes

from amreg.errors import AmregError, check_choice, listing, percent
from amreg.forecasting.forecast import forecast
from amreg.model.model import Model
from amreg.model.tables.coefficients import tidy
from amreg.model.views import diagnostics
from amreg.model.views.panels import spectrum
from amreg.model.views.profile import profile
from amreg.report import PlotKind, shrinkage_plots, time_plots
from amreg.report.style import (
    BLUE,
    GREY,
    LITERAL,
    ORANGE,
    axes,
    date_axis,
    dot_size,
    label,
    legend,
    name_ticks,
    short,
)
from amreg.report.term_plots import draw, limits, term_panels

_NAMED = 60


def plot(model: Model, kind: PlotKind, ax: Axes | None = None, **options: object) -> Axes:
    """Draw a plot of the given kind."""
    check_choice("kind", kind, get_args(PlotKind))
    for name, value in options.items():
        owners = ("effect", "terms") if name == "variable" else ("forecast",)
        if value is not None and kind not in owners:
            raise AmregError(f"{name}= is not for kind={kind!r}, but for {listing(owners)}.")
    if kind == "terms":
        return term_panels(model, ax, options.get("variable"))
    if kind == "effect":
        return _profile(model, ax, options.get("variable"))
    if kind == "forecast":
        steps = cast(int | None, options.get("steps"))
        predicted = forecast(model, steps, options.get("future"), options.get("history"), 0)
        return time_plots.fan_chart(predicted, ax)
    if kind in ("residuals", "qq", "observed", "autocorrelation", "scores"):
        model.need_rows(f"The {kind} plot")
    ax = axes(ax, max(4.2, 1.2 + 0.24 * named_rows(model, kind)))
    _KINDS[kind](model, ax)
    return ax


def named_rows(model: Model, kind: PlotKind) -> int:
    """How many rows of names a plot needs room for."""
    columns = len(model.layout.order)
    return columns if kind == "coefficients" and columns <= _NAMED + 1 else 0


def _coefficients(model: Model, ax: Axes) -> None:
    """The intercept is left out: it is seldom on the scale of the rest."""
    if len(model.params) > _NAMED + 1 and (panel := spectrum(model)) is not None:
        draw(model, replace(panel, title="Coefficients along the spectrum"), ax)
        return
    skip = model.spec.columns.intercept and len(model.layout.order) > 1
    table = tidy(model).iloc[model.layout.order[int(skip) :]]
    plain = model.labels.plain_title if model.estimate.ols else None
    at = np.arange(1, len(table) + 1)
    title = "Coefficients with 95% intervals"
    if len(table) > _NAMED:
        size = dot_size(len(table))
        ax.axhline(0, color=GREY, linewidth=0.6)
        ax.scatter(
            at,
            table["ols.estimate"],
            size,
            ORANGE,
            marker="x",
            linewidths=0.5,
            label=plain,
        )
        ax.fill_between(
            at,
            table["conf.low"],
            table["conf.high"],
            step="mid",
            color=BLUE,
            alpha=0.25,
            linewidth=0,
        )
        ax.scatter(at, table["estimate"], size, BLUE, linewidths=0, label="Shrunk")
        named = np.unique(np.linspace(0, len(table) - 1, 9).astype(int))
        name_ticks(ax, at[named].tolist(), table["term"].iloc[named].tolist())
        fit = table["estimate"].to_numpy()
        ax.set_ylim(limits(fit, table["conf.high"].to_numpy() - fit, 0.5))
        label(ax, title, "Column, in the order of the fit", "Coefficient")
    else:
        ax.axvline(0, color=GREY, linewidth=0.6)
        shrunk = table["conf.high"] - table["estimate"]
        ols = diagnostics.ols_reach(model)
        ax.errorbar(
            table["estimate"],
            at - 0.15,
            xerr=shrunk,
            fmt="o",
            color=BLUE,
            markersize=5,
            label="Shrunk",
        )
        ax.errorbar(
            table["ols.estimate"],
            at + 0.15,
            xerr=ols[table.index],
            fmt="s",
            color=ORANGE,
            markerfacecolor="white",
            markersize=4,
            linewidth=1,
            label=plain,
        )
        ax.set_yticks(at, [short(name) for name in table["term"]], fontsize="small", **LITERAL)
        ax.set_ylim(len(table) + 0.6, 0.4)
        label(ax, title, "Coefficient, in the column's own units", "Column")
    ax.legend(fontsize="small")


def _residuals(model: Model, ax: Axes) -> None:
    fitted, residuals = diagnostics.residual_points(model)
    ax.axhline(0, color=ORANGE, linestyle="--", linewidth=1.2)
    ax.scatter(fitted, residuals, dot_size(len(fitted)), BLUE, alpha=0.6, linewidths=0)
    n = model.estimate.n
    title = "Residuals against fitted values"
    if len(fitted) < n:
        title += f" ({len(fitted):,} of {n:,} rows)"
    labels = model.labels
    y = labels.weighted_residual if model.record.weighted else labels.residual
    label(ax, title, f"Fitted {short(model.spec.response, 50)}", y)


def _observed(model: Model, ax: Axes) -> None:
    name = short(model.spec.response, 45)
    if model.family.yes_no:
        bins = diagnostics.calibration(model)
        ax.vlines(bins["fitted"], bins["lower"], bins["upper"], color=BLUE, linewidth=1)
        ax.scatter(
            bins["fitted"],
            bins["observed"],
            30,
            BLUE,
            label="Rows of like probability, 95% interval",
        )
        label(ax, f"Calibration of {name}", "Fitted probability", "Observed share of events")
        middle = 0.5
    else:
        fitted, y = diagnostics.observed_points(model)
        ax.scatter(fitted, y, dot_size(len(y)), BLUE, alpha=0.6, linewidths=0)
        label(ax, "Observed against fitted values", f"Fitted {name}", f"Observed {name}")
        middle = float(fitted.mean())
    ax.axline((middle, middle), slope=1, color=ORANGE, linestyle="--", linewidth=1.2, label="Equal")
    legend(ax)


def _scores(model: Model, ax: Axes) -> None:
    points, shares, y = diagnostics.scores(model)
    checked = diagnostics.check_calibration(model)
    odd = np.union1d(checked.odd_responses, checked.odd_spectra) if checked else np.zeros(0, int)
    shown = np.union1d(diagnostics.sample(len(y), 10_000), odd)
    across, up = points[shown].T
    dots = ax.scatter(across, up, dot_size(len(shown)), y[shown], cmap="viridis", linewidths=0)
    for (across, up), name in zip(points[odd], diagnostics.row_labels(model, odd), strict=True):
        ax.scatter(across, up, 70, "none", edgecolors=ORANGE)
        ax.annotate(short(name), (across, up), (5, 5), textcoords="offset points", **LITERAL)
    bar = ax.figure.colorbar(dots, ax=ax)
    bar.set_label(short(model.spec.response, 45), **LITERAL)
    names = (
        f"Component {at} ({percent(share)} of the variance)" for at, share in enumerate(shares, 1)
    )
    label(ax, "Scores of the samples" + ", with outliers ringed" * bool(len(odd)), *names)


def _qq(model: Model, ax: Axes) -> None:
    normal, observed = diagnostics.normal_quantiles(model)
    ax.axline((0, 0), slope=1, color=ORANGE, linestyle="--", linewidth=1.2)
    ax.scatter(normal, observed, dot_size(len(normal)), BLUE, alpha=0.7, linewidths=0)
    label(ax, "Normal Q-Q plot of the residuals", "Normal quantile", "Standardised residual")


def _profile(model: Model, ax: Axes | None, variable: object) -> Axes:
    curve = profile(model, variable)
    ax = axes(ax)
    sweep = curve.sweep
    x = curve.points_x
    y = curve.points_y
    fit, lower, upper = curve.curve.to_numpy().T
    if sweep.levels is None:
        ax.fill_between(
            sweep.x, lower, upper, color=BLUE, alpha=0.25, linewidth=0, label="95% band"
        )
        ax.plot(sweep.x, fit, color=BLUE, linewidth=2, label="Fitted")
        date_axis(ax, sweep.x)
    else:
        x = x + np.random.default_rng(0).uniform(-0.2, 0.2, len(x))
        reach = [fit - lower, upper - fit]
        ax.errorbar(
            sweep.x, fit, reach, fmt="o", color=BLUE, capsize=8, label="Fitted, 95% interval"
        )
        every = -(-len(sweep.levels) // 40)
        name_ticks(ax, sweep.x[::every].tolist(), sweep.levels[::every])
    if y is None:
        ax.vlines(x, 0, 0.03, "0.25", alpha=0.4, linewidth=0.6, transform=ax.get_xaxis_transform())
    else:
        some = f" ({len(x):,} rows shown)" if len(x) < model.estimate.n else ""
        ax.scatter(
            x,
            y,
            dot_size(len(x)),
            GREY,
            alpha=0.6,
            linewidths=0,
            zorder=0,
            label=f"Partial residuals{some}",
        )
    # Neither a wild band nor a wild curve may flatten the data.
    low, high = (fit.min(), fit.max()) if y is None else (y.min(), y.max())
    slack = (high - low) * (0.5 if y is not None else 2)
    bottom, top = ax.get_ylim()
    if slack > 1e-9 * (top - bottom):
        ax.set_ylim(max(bottom, low - slack), min(top, high + slack))
    name = short(curve.variable, 40)
    response = short(model.spec.response, 45)
    held = " held through all its lags" if curve.variable in model.spec.lagged_columns else ""
    response = model.labels.mean_title.format(y=response)
    label(ax, f"Effect of {name}{held}, others at typical values", name + sweep.unit, response)
    legend(ax)
    return ax


_KINDS = {
    "shrinkage": shrinkage_plots.shrinkage,
    "variance": shrinkage_plots.variance,
    "factors": shrinkage_plots.factors,
    "coefficients": _coefficients,
    "residuals": _residuals,
    "qq": _qq,
    "scores": _scores,
    "observed": _observed,
    "autocorrelation": time_plots.autocorrelation,
}
