"""Fit a yes/no or count response: one pass over the rows for each reweighting."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from amreg.core import decay
from amreg.core.basis import LeastSquares, no_residual
from amreg.core.coordinates import Coordinates
from amreg.core.estimate import Estimate
from amreg.core.families import FAMILIES, Family
from amreg.core.layout import Layout
from amreg.core.matrix import Array, ArrayMatrix, Matrix, Problem
from amreg.core.prior import Prior
from amreg.core.reweighting import (
    Iteration,
    Outcome,
    Request,
    Shrunk,
    Unpenalised,
    Working,
    iterate,
)
from amreg.core.rotating import Factored
from amreg.core.triangle import Triangle
from amreg.fitting.options import Options
from amreg.fitting.responses import Response
from amreg.model.rows import Chunk, Source
from amreg.progress import Progress

# With more columns than this, or than half the rows, the unpenalised fit is not attempted.
_MOST_UNPENALISED = 1000
# With fewer rows than this for each column, the tests of the terms are not to be trusted.
_ROWS_TO_TEST = 5
_INTERCEPT = Coordinates(1, np.zeros(1, dtype=np.intp), np.zeros(1, dtype=np.intp))


def solve(
    plain: Factored,
    chains: Factored,
    source: Source,
    layout: Layout,
    options: Options,
    response: Response,
) -> tuple[Estimate, Array | None]:
    """The estimate and, if some coefficients grow without limit, the direction in which they do."""
    family, n = FAMILIES[options.family], chains.triangle.n
    sigma2, usual = family.dispersion or options.sigma2, response.usual_weight(options.family)
    first = decay.pose(chains, 1.0)
    if sigma2 is None and not first.rows:
        raise no_residual(n)
    solver = Shrunk(first, decay.chains(first, layout)[0], sigma2)
    fits = {
        "shrunk": iterate(solver, chains, usual, sigma2),
        "null": _null(layout, response, usual),
    }
    if not solver.exact and len(plain.coordinates.sources) <= min(n / 2 + 1, _MOST_UNPENALISED):
        fits["unpenalised"] = iterate(Unpenalised(), plain, usual, sigma2)
    found = run(fits, source, layout, family)
    shrunk = found["shrunk"]
    ols = _unpenalised(shrunk if solver.exact else found.get("unpenalised"), plain, family)
    estimate = replace(
        decay.estimate(solver.posed, layout, solver.tau, sigma2, ols),
        coefficients=shrunk.coefficients,
        rss=max(shrunk.working.deviance, 0.0),
        total=found["null"].working.deviance,
        converged=shrunk.converged,
        family=options.family,
        pearson=shrunk.working.pearson,
        parts=decay.parts(chains, layout, shrunk.solved),
    )
    if solver.exact or len(chains.coordinates.sources) * _ROWS_TO_TEST <= n:
        tests = Factored(chains.coordinates, shrunk.working.triangle).least_squares()
        if options.family != "binomial" and not solver.exact:  # with nothing shrunk, as in R
            tests = replace(tests, dispersion=shrunk.working.count_dispersion(estimate.edf))
        estimate = replace(estimate, linearised=tests)
    return estimate, shrunk.runaway


def ridge(
    factored: Factored, source: Source, layout: Layout, options: Options, response: Response
) -> Array:
    """Ridge on the factor's components and scaled columns, with one penalty for them all."""
    family, first = FAMILIES[options.family], decay.pose(factored, 1.0)
    own = decay.chains(first, layout)[0]
    depth = own.depth * own.least_slope[own.chain]  # that of the components alone
    sigma2 = family.dispersion or options.sigma2
    solver = Shrunk(first, Prior(0 * own.chain, depth, np.ones(1), np.ones(1), 1), sigma2)
    fit = iterate(solver, factored, response.usual_weight(options.family), sigma2)
    return run({"ridge": fit}, source, layout, family)["ridge"].coefficients


def mean_alone(source: Source, layout: Layout, options: Options, response: Response) -> Array:
    """The coefficients of the model that has only the intercept and any offset."""
    fit = _null(layout, response, response.usual_weight(options.family))
    found = run({"null": fit}, source, layout, FAMILIES[options.family])["null"]
    return np.append(found.coefficients, np.zeros(len(layout.term_of) - 1))


def _null(layout: Layout, response: Response, usual: float) -> Iteration:
    if not layout.intercept:
        return Outcome(np.zeros(1), np.zeros(1), (yield Request(_INTERCEPT, np.zeros(1))), True)
    ones = Factored(_INTERCEPT, Triangle(np.array([[response.weight**0.5, 0]]), 1))
    return (yield from iterate(Unpenalised(), ones, usual, 1.0))


def _unpenalised(found: Outcome | None, plain: Factored, family: Family) -> LeastSquares | None:
    if found is None or not found.converged or found.runaway is not None:
        return None
    ols = Factored(plain.coordinates, found.working.triangle).least_squares()
    return replace(ols, deviance=found.working.deviance, dispersion=family.dispersion)


def run(
    fits: dict[str, Iteration], source: Source, layout: Layout, family: Family
) -> dict[str, Outcome]:
    """Take several fits to their ends, with one pass serving all that are still going."""
    requests, ended = {name: next(fit) for name, fit in fits.items()}, {}
    with Progress("amreg: reweighting") as shown:
        while requests:
            found = source.gather("reweight", partial(_reweight, family, layout, requests), _merge)
            requests = {}
            for name, working in found.items():
                try:
                    requests[name] = fits[name].send(working)
                except StopIteration as end:
                    ended[name] = end.value
            shown.advance()
    return ended


def _reweight(
    family: Family, layout: Layout, requests: dict[str, Request], chunk: Chunk
) -> dict[str, Working]:
    rows = chunk.counted
    full = Problem(rows.design.x, rows.y, rows.weights, layout.order, layout.intercept)
    null = replace(full, x=Matrix(ArrayMatrix(np.zeros((len(rows.y), 0)), True)), intercept=True)
    return {
        name: Working.of(family, request, null if name == "null" else full, rows.design.offset)
        for name, request in requests.items()
    }


def _merge(parts: Sequence[dict[str, Working]]) -> dict[str, Working]:
    return {name: Working.merge([part[name] for part in parts]) for name in parts[0]}
