"""Forecast from rolling origins with every rule, and score the forecasts by horizon."""

import contextlib
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from amreg.core.linalg.matrix import Array
from amreg.data.calendars import infer_clock
from amreg.data.checks import dated
from amreg.data.columns import as_vector
from amreg.design.spec import Design
from amreg.errors import AmregError, count
from amreg.fitting.options import Options
from amreg.forecasting.origin import ForecastOrigin
from amreg.forecasting.paths import Paths
from amreg.studies.scoring import Estimator, Score, fit_rules, learn, with_theta


@dataclass(frozen=True)
class Backtest:
    """A table's series, from which forecasts start at earlier times."""

    whole: ForecastOrigin
    horizon: int
    options: Options
    extra: dict[str, Estimator]

    def origins(self, usable: Array, most: int) -> list[int]:
        """Evenly spaced periods, leaving half the usable ones to train on and a horizon to test."""
        ticks = np.unique(self.whole.places.ticks[usable])
        later = ticks[len(ticks) // 2 :]
        later = later[later <= ticks[-1] - self.horizon]
        if not len(later):
            raise AmregError(
                f"horizon={self.horizon} is too long for {count(len(ticks), 'usable period')}, "
                "half of which must be trained on. Use a shorter horizon or fewer lags."
            )
        at = np.linspace(len(later) - 1, 0, min(most, len(later))).round().astype(int)
        return list(later[at[::-1]].tolist())

    def score(self, period: int) -> Score:
        """Fit to the periods up to the origin. Other predictors take their actual later values."""
        whole = self.whole
        places = self.whole.places
        training = np.flatnonzero((places.ticks <= period) & (places.groups >= 0))
        spec, _, rows = learn(whole.spec, whole.table, self.options, training)
        train = rows.at(training)
        rules = fit_rules(spec, train, with_theta(spec, train, self.options), self.extra)
        # A series is forecast if it could be fitted at the origin, and so has its latest lags.
        origin = replace(
            whole, spec=spec, last=train.positions[places.ticks[train.positions] == period]
        )
        steps = np.arange(1, self.horizon + 1)
        mean = self.options.family.mean

        def observed(at: Array) -> Array:
            return np.column_stack([as_vector(origin.column(whole.target, s)).values for s in at])

        def draw(design: Design, step: int) -> Array:
            parts = np.arange(len(design.index)).reshape(len(rules), -1)
            return np.concatenate(
                [
                    mean(rule(design.take(part)))
                    for rule, part in zip(rules.values(), parts, strict=True)
                ]
            )

        forecasts = Paths(origin, len(rules), strict=False).run(self.horizon, draw)
        by_rule = dict(zip(rules, forecasts, strict=True))
        differenced = any(node.calls("diff") for node in spec.formula.response.walk())
        if differenced and "the mean alone" in by_rule:  # which would be the mean change
            values = as_vector(whole.table.read([whole.target])[whole.target]).values
            means = pd.Series(values[training]).groupby(places.groups[training]).mean()
            level = means[places.groups[origin.last]].to_numpy()
            by_rule["the mean alone"] = np.outer(level, np.ones(self.horizon))
        by_rule["naive"] = observed(0 * steps)
        if (season := self.season) is not None:
            repeated = observed((steps - 1) % season + 1 - season)
            by_rule["seasonal naive"] = np.where(np.isnan(repeated), by_rule["naive"], repeated)
        actual = observed(steps)
        scored = ~np.isnan(actual) & ~np.isnan(forecasts).all(axis=0)
        with np.errstate(over="ignore"):
            errors = {name: (values - actual)[scored] ** 2 for name, values in by_rule.items()}
        squares = pd.DataFrame(errors, index=steps[scored.nonzero()[1]]).fillna(np.inf)
        return Score(dict(squares.mean()), len(squares), len(squares), Counter(), squares)

    @cached_property
    def season(self) -> int | None:
        """The calendar's cycle, by the time column or else by any dates that the rows have."""
        timeline = self.whole.timeline
        if timeline.time is not None:
            return timeline.clock.season(timeline.times)
        for times, _ in dated(self.whole.table.frame):
            with contextlib.suppress(AmregError):
                return infer_clock(times).season(times)
        return None
