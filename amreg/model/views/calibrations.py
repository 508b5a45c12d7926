"""A calibration is a fit of a number on the components of spectra, or of other dense columns."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from amreg.core.estimate import origins
from amreg.core.matrix import Array, Problem, chunks, norms
from amreg.core.rules.loo import SATURATED
from amreg.errors import AmregError
from amreg.model.model import Model

_MOST_ROWS = 100_000
_NAMED = 10
_CHANCE = 0.001  # that normal errors would give any outlying response
_FAR = 20  # a spectrum is outlying at so many times the median leverage, were it left out


@dataclass(frozen=True)
class Checked:
    """The leave-one-out error, and the worst outliers' positions among the rows that count."""

    error: float
    odd_responses: Array
    odd_spectra: Array


def check(model: Model) -> Checked | None:
    """By the shortcut of the report's error. None if the fit is no calibration."""
    estimate = model.estimate
    terms = [part.term for part in estimate.components if not part.unfound]
    spectra = any(term < 0 or not model.spec.kind(term).text for term in terms)
    if not (spectra and model.family.linear and estimate.rss and 10 <= estimate.n <= _MOST_ROWS):
        return None
    rows = model.chunk("The leave-one-out error").counted
    if rows.design.x.sparse is not None and not rows.design.x.dummies:
        return None
    hat = model.hat("The leave-one-out error")
    problem = rows.problem(model.layout)
    slack = 1 - hat.basis.leverage(problem, hat.weights)
    residuals = rows.y - rows.design.linear_predictor(estimate.with_effects)
    least = SATURATED
    simple = estimate.rule.own_chains and not (estimate.groups or model.spec.products)
    if simple and np.median(slack) < 1e-4:
        residuals, slack = _interpolating(model, problem)
        least = SATURATED * float(np.median(slack))
    usable = slack > least
    if usable.mean() < 0.8:
        return None
    slack = np.where(usable, slack, np.nan)
    errors = residuals / slack
    error = np.average(errors[usable] ** 2, weights=problem.root_weights[usable] ** 2) ** 0.5
    alike = np.abs(errors) * problem.root_weights * np.sqrt(slack)
    usual = np.nanmedian(alike) / special.ndtri(0.75)  # which outliers cannot raise
    limit = -special.stdtrit(len(alike) / 3, _CHANCE / 2 / len(alike)) * usual
    distance = (1 - slack) / slack / problem.root_weights**2
    far = _FAR * np.nanmedian(distance)
    return Checked(float(error), _worst(alike, limit), _worst(distance, far))


def _interpolating(model: Model, problem: Problem) -> tuple[Array, Array]:
    """The residuals, and one less the leverages, where subtracting would leave only rounding."""
    basis = model.hat("The leave-one-out error").basis
    found = model.estimate.directions
    names = zip(found.column, found.term, found.position, strict=True)
    sigma = model.covariance("The leave-one-out error").sd[0]  # at which the priors were found
    prior = dict(zip(names, found.prior_variance / sigma**2, strict=True))
    tau = np.sqrt([prior[name] for name in zip(*origins(basis), strict=True)])
    roots = problem.root_weights
    z = np.vstack([basis.coordinates.reduce(block) for _, block in chunks(problem.x)])
    z = z[:, basis.kept] * roots[:, None]
    free = np.isinf(tau)
    rest = np.linalg.qr(z[:, free], mode="complete")[0][:, np.count_nonzero(free) :]
    z = rest.T @ z[:, ~free]
    vectors, singular, _ = np.linalg.svd(z * tau[~free] / norms(z))
    vectors = rest @ vectors
    left = np.ones(vectors.shape[1])
    left[: len(singular)] /= 1 + singular**2
    return vectors @ (left * (vectors.T @ (problem.y * roots))) / roots, vectors**2 @ left


def _worst(sizes: Array, limit: float) -> Array:
    beyond = np.flatnonzero(sizes > limit)
    return beyond[np.argsort(-sizes[beyond])][:_NAMED]


def labels(model: Model, positions: Array) -> list[str]:
    """The index labels of some of the rows that count."""
    rows = model.need_rows("An outlier")
    index = rows.index if rows.weights is None else rows.index[rows.weights > 0]
    return list(map(str, index[positions]))


def scores(model: Model) -> tuple[Array, Array, Array]:
    """On the first two components: each row's score, their shares of variance, and the response."""
    rows = model.chunk("The scores plot").counted
    for chain in model.hat("The scores plot").basis.coordinates.chains:
        if (found := chain.components) is not None and len(found.singular) > 1:
            loadings = np.zeros((len(model.params), 2))
            loadings[chain.columns] = chain.loadings[:, :2]
            loadings[model.layout.order[: model.layout.free]] = (
                -found.projection @ loadings[chain.columns]
            )
            values = np.vstack([block @ loadings for _, block in chunks(rows.design.x)])
            shares = found.singular[:2] ** 2 / np.sum((found.spread / found.scale) ** 2)
            return values, shares, rows.y
    raise AmregError(
        'The scores plot needs two principal components. Fit with pca(...) or order="pca".'
    )
