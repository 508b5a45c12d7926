"""Likelihood-ratio tests, for those terms of a family's fit on which Wald's test fails.

Wald's test takes the deviance for a parabola. Where a term all but separates the response, the
deviance is nearly flat at the fit and steep further on, and that test sees nothing.
"""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import lstsq

from amreg.core.factorising.coordinates import Coordinates
from amreg.core.families import Family
from amreg.core.families.reweighting import Iteration, least_deviance
from amreg.core.layout import ALL_TERMS
from amreg.core.matrix import Array, add_up, chunks, norm
from amreg.fitting import families
from amreg.model.model import Model
from amreg.model.rows import Chunk, Source
from amreg.model.tables import terms

# A p-value below this needs no second opinion.
_CERTAIN = 1e-16


def with_ratio_tests(model: Model, source: Source) -> Model:
    """The model with the fall in deviance of each such term."""
    if model.estimate.linearised is None or model.estimate.groups:
        return model
    tests = terms.tests(model)
    failed = _where_wald_fails(model, source, tests)
    if not failed:
        return model
    pairs = {term: (tests.above(term), (term, *tests.above(term))) for term in failed}
    fits: dict[Hashable, Iteration] = {}
    for dropped in {dropped for pair in pairs.values() for dropped in pair}:
        coordinates = without(model, dropped)
        if coordinates.size <= families.MOST_UNPENALISED:
            fits[dropped] = least_deviance(coordinates, model.family.dispersion)
    ends = families.run(fits, source, model.layout, model.family)
    deviance = {dropped: end.working.deviance for dropped, end in ends.items() if end.converged}
    # The shrunk fit's deviance is no lower than the unpenalised one's, so it errs on the safe side.
    deviance.setdefault((), model.estimate.rss)
    falls = np.full(len(tests.df), -1.0)
    for term, (larger, smaller) in pairs.items():
        falls[term] = np.maximum(deviance.get(smaller, np.nan) - deviance.get(larger, np.nan), 0)
    return replace(model, estimate=replace(model.estimate, deviance_falls=falls))


def _where_wald_fails(model: Model, source: Source, tests: terms.Tests) -> list[int]:
    """Take each term out of the shrunk fit, and see if that costs twice what the parabola says."""
    doubted = np.flatnonzero(tests.p_values > _CERTAIN).tolist()
    if not doubted:
        return []
    basis = model.hat("A test").basis
    coefficients = model.estimate.coefficients
    moves = np.empty((basis.rank, len(doubted)))
    for at, term in enumerate(doubted):
        own = np.flatnonzero(np.isin(model.layout.term_of, (term, *tests.above(term))))
        moves[:, at] = -lstsq(basis.rows(own), coefficients[own], lapack_driver="gelsy")[0]
    task = partial(_beyond_the_parabola, model.family, coefficients, basis.coefficients(moves))
    excess = source.gather("tests", task, add_up)
    return [
        term
        for term, more, move in zip(doubted, excess, moves.T, strict=True)
        if not more <= norm(move) ** 2 + 2 * tests.dispersion
    ]


def _beyond_the_parabola(
    family: Family, coefficients: Array, changes: Array, chunk: Chunk
) -> Array:
    """How much more than the parabola says each change of the coefficients adds to the deviance."""
    rows = chunk.counted
    eta = rows.design.linear_predictor(coefficients)
    weights = np.ones(len(eta)) if rows.weights is None else rows.weights
    resid, variance = family.working(rows.y, eta)
    out = np.full(changes.shape[1], -weights @ family.deviance(rows.y, eta))
    for span, block in chunks(rows.design.x, len(out)):
        shift = block @ changes
        out += weights[span] @ family.deviance(rows.y[span, None], eta[span, None] + shift)
        out -= (weights * variance)[span] @ (shift * (shift - 2 * resid[span, None]))
    return out


def without(model: Model, dropped: tuple[int, ...]) -> Coordinates:
    """The columns of the other terms or, where they have them, their principal components."""
    layout = model.layout
    gone = (*dropped, ALL_TERMS) if layout.term_rank[list(dropped)].any() else dropped
    chains = model.hat("A test").basis.coordinates.chains
    whole = Coordinates.of(layout, [r for r in chains if r.components and r.term not in gone])
    return whole.only(~np.isin(whole.terms(layout.term_of), dropped))
