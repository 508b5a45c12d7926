"""Plots along time: forecasts, and the residuals' autocorrelation."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from amreg.data.columns import as_vector
from amreg.model.forecasting.forecast import Forecast
from amreg.model.model import Model
from amreg.model.views import diagnostics
from amreg.report.style import BLUE, GREY, ORANGE, PALETTE, date_axis, label, legend, short


def fan_chart(found: Forecast, ax: Axes) -> Axes:
    """The recent history and the forecast. A panel shows its first few series."""
    outlook = found.outlook
    series, steps = found.fit.shape
    past = np.arange(-min(max(3 * steps, 36), outlook.places.span - 1), 1)
    index = outlook.index(np.arange(past[0], steps + 1))
    when = index.get_level_values(-1)
    when = when.to_timestamp() if isinstance(when, pd.PeriodIndex) else when
    when = when.tz_localize(None) if isinstance(when, pd.DatetimeIndex) else when
    x = when.to_numpy().reshape(series, -1)
    seen = np.column_stack([as_vector(outlook.column(outlook.target, at)).values for at in past])
    levels = (0.95, 0.8, 0.5) if series == 1 else (0.95,)
    bands = {level: found.limits(level) for level in levels}
    for at, colour in zip(range(series), PALETTE, strict=False):
        name = ", ".join(map(str, index[at * x.shape[1]][:-1])) if series > 1 else "Observed"
        ax.plot(
            x[at, : len(past)],
            seen[at],
            color=colour if series > 1 else "0.2",
            linewidth=1.2,
            label=short(name),
        )
        later = x[at, len(past) - 1 :]
        start = seen[at, -1]
        style = "--" if series > 1 else "-"
        ax.plot(
            later,
            np.append(start, found.fit[at]),
            style,
            color=colour,
            linewidth=1.8,
            label="Forecast" if series == 1 else None,
        )
        for depth, (level, limits) in enumerate(bands.items()):
            lower, upper = (np.append(start, side[at]) for side in limits)
            shown = f"{level:.0%}" if series == 1 else None
            ax.fill_between(
                later,
                lower,
                upper,
                color=colour,
                alpha=0.14 + 0.06 * depth,
                linewidth=0,
                label=shown,
            )
    title = f"Forecast of {short(outlook.target, 40)}"
    if series > 1:
        title += " with 95% bands"
    if series > len(PALETTE):
        title += f" ({len(PALETTE)} of {series:,} series)"
    label(ax, title, str(when.name or "Time"), short(outlook.target, 45))
    date_axis(ax, x)
    legend(ax)
    return ax


def autocorrelation(model: Model, ax: Axes) -> None:
    """Each lag's correlation, over the band within which 95% would lie if there were none."""
    values, se = diagnostics.autocorrelation(model)
    lags = np.arange(1, len(values) + 1)
    ax.fill_between(
        lags,
        -1.96 * se,
        1.96 * se,
        color=GREY,
        alpha=0.2,
        linewidth=0,
        label="95% band if uncorrelated",
    )
    colours = np.where(np.abs(values) > 1.96 * se, ORANGE, BLUE).tolist()
    ax.bar(lags, values, 0.5, color=colours)
    ax.axhline(0, color=GREY, linewidth=0.6)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    label(ax, "Autocorrelation of the residuals", "Lag", "Correlation")
    legend(ax)
