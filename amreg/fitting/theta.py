"""Estimate a family's θ, which the reweighting takes as given: fit, find the best θ, and repeat."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.interpolate import PchipInterpolator

from amreg.core.estimate import Estimate, Plain
from amreg.core.families import Family
from amreg.core.families.reweighting import least_deviance
from amreg.core.layout import Layout
from amreg.core.matrix import Array, add_up
from amreg.fitting import families
from amreg.model.rows import Chunk, Result, Source

_MOST_ROUNDS = 25
# One pass tries these changes of log θ.
_CHANGES = np.array([0.001, 0.03, 0.2, 0.6, 1.2, 2, 3, 5, 8, 14])
_CHANGES = np.concatenate([-_CHANGES[::-1], [0], _CHANGES])
# The last round changes the log of the variance by less than this, or the second if none is shrunk.
_SETTLED = 0.005
_EXACT = 1e-7


def settle(
    fit: Callable[[Family], tuple[Estimate, Result]], family: Family, source: Source
) -> tuple[Estimate, Result]:
    """What `fit` returns at the best θ. A family that has none to find is fitted once."""
    estimate, more = fit(family)
    low, high = 0.0, np.inf
    for _ in range(_MOST_ROUNDS if family.finds_theta else 0):
        spent = estimate.edf - np.count_nonzero(estimate.directions.step == 0)
        better = _better(estimate.family, source, estimate.with_effects, spent)
        if better is None or high < low * np.exp(_SETTLED):
            break
        now, wanted = estimate.family.theta, better.theta
        assert now is not None and wanted is not None
        low, high = (now, high) if wanted > now else (low, now)
        # The fit can jump between modes as θ moves, and would then send θ to and fro for ever.
        if not low < wanted < high:
            better = family.with_theta((low * high) ** 0.5)
        estimate, more = fit(better)
    else:
        estimate = replace(estimate, theta_settled=not family.finds_theta)
    return estimate, more


def with_own_plain(estimate: Estimate, source: Source, layout: Layout) -> Estimate:
    """Give the unpenalised fit a θ of its own, as MASS::glm.nb does."""
    ols = estimate.ols
    family = estimate.family
    if not family.finds_theta or ols is None or estimate.groups:
        return estimate
    coordinates = ols.basis.coordinates
    for _ in range(_MOST_ROUNDS):
        better = _better(family, source, ols.basis.coefficients(ols.effects), 0)
        if better is None:
            break
        family = better
        end = families.run({0: least_deviance(coordinates, 1.0)}, source, layout, family)[0]
        ols = families.unpenalised(end, coordinates, family)
        if ols is None:
            return replace(estimate, ols=None)
    plain = Plain(family, families.null_deviance(source, layout, family))
    return replace(estimate, ols=ols, plain=plain)


def _better(family: Family, source: Source, coefficients: Array, spent: float) -> Family | None:
    """The family at the θ that best suits these means, unless it has that θ already.

    The `spent` degrees of freedom of shrunk terms have followed the noise, which would make θ too
    large. So the likelihood has Laplace's determinant in it, with leverages like the weights.
    """
    assert family.theta is not None
    tried = [family.with_theta(family.theta * np.exp(change)) for change in _CHANGES]
    sums = source.gather("theta", partial(_sums, tried, coefficients), add_up)
    slopes, weights, growth, variances = sums.T
    slopes = slopes - spent / 2 * growth / weights
    falling = np.flatnonzero(slopes < 0)
    if not len(falling) or not falling[0]:
        change = _CHANGES[0 if len(falling) else -1]
    else:
        change = PchipInterpolator(_CHANGES, slopes).roots(extrapolate=False)[0]
    moved = np.interp(change, _CHANGES, variances) - variances[len(tried) // 2]
    better = family.with_theta(family.theta * np.exp(change))
    return better if abs(moved) > (_SETTLED if spent else _EXACT) * weights.max() else None


def _sums(tried: list[Family], coefficients: Array, chunk: Chunk) -> Array:
    rows = chunk.counted
    eta = rows.design.linear_predictor(coefficients)
    prior = np.ones(len(eta)) if rows.weights is None else rows.weights
    most = tried[-1].working(rows.y, eta)[1]
    out = []
    for family in tried:
        assert family.theta is not None
        weight = family.working(rows.y, eta)[1]
        further = family.with_theta(family.theta / 1.0001).working(rows.y, eta)[1]
        parts = family.theta_slope(rows.y, eta), weight, (weight - further) * 1e4
        out.append([*(prior @ part for part in parts), prior * most @ np.log(weight)])
    return np.array(out)
