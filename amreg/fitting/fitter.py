"""From a source of rows to a model: lay the terms out, factor the rows, and apply the rule."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from amreg.core import monotone
from amreg.core.chains.basis import LeastSquares, no_residual
from amreg.core.chains.directions import Factored, find_chains
from amreg.core.chains.large_chains import LargeChains
from amreg.core.chains.layout import Coordinates, Flat, Layout
from amreg.core.decay.rule import Copies, DecayRule
from amreg.core.estimate import Estimate
from amreg.core.families.family import Family, Response
from amreg.core.inference import auc
from amreg.core.linalg import qr
from amreg.core.linalg.matrix import Array, weighted_sums
from amreg.core.linalg.pca import PCA
from amreg.core.solvers.irls import Outcomes
from amreg.design.codings import Survey
from amreg.design.spec import Spec
from amreg.errors import AmregError, warn
from amreg.fitting import families
from amreg.fitting.checks import (
    PAIRS_UNCONVERGED,
    THETA_UNSETTLED,
    cautions,
    copies,
    merges_copies,
    nested_factors,
    noise_share,
    replicates,
    reweighting,
)
from amreg.fitting.deviance import with_ratio_tests
from amreg.fitting.groups import Refit
from amreg.fitting.interactions import WithProducts, add_products
from amreg.fitting.options import Options
from amreg.fitting.texts import TextFit, Texts
from amreg.model.model import Model, Record
from amreg.model.rows import Chunk, NoRows, Source
from amreg.progress import Progress

# A fit of no more columns than this is too quick to need watching.
_QUICK = 200


@dataclass(frozen=True)
class FirstPass:
    """The triangular factor under the prior weights, and what the rows were like."""

    factored: Factored
    rows: Survey
    response: Response


def fit(
    spec: Spec,
    source: Source,
    options: Options,
    warnings: list[str],
    first: FirstPass | None = None,
) -> Model:
    """A model that holds no rows yet. `warnings` are those that learning the spec gave."""
    try:
        return build(spec, source, options, warnings, first)
    finally:
        # An identifier among the terms, say, also explains an error.
        for message in dict.fromkeys(warnings):
            warn(message)


def build(
    spec: Spec,
    source: Source,
    options: Options,
    warnings: list[str],
    first: FirstPass | None = None,
) -> Model:
    """The same, but it only adds to the `warnings` and does not give them."""
    layout = options.layout(spec)
    texts = None if options.interactions else large_texts(source, layout)
    first = first or first_pass(source, layout, options, texts=texts)
    warnings += map(str, first.rows.doubts)
    warnings += options.family.check(first.response, spec.response)
    with _progress(first.factored.coordinates, "fitting"):
        fit_in = partial(_with_any_groups, spec, first, source, layout, options, texts, warnings)
        estimate, ends = families.settle(fit_in, options.family, source)
        estimate = families.with_own_plain(estimate, source, layout)
    if isinstance(source, Chunk) and not spec.groups:
        warnings += replicates(spec, estimate, source)
    warnings += reweighting(spec, layout, first.factored, ends) if ends else ()
    warnings += cautions(estimate) if spec.groups or texts or not ends else ()
    record = Record(
        weighted=options.weights is not None,
        weights_column=options.weights if isinstance(options.weights, str) else None,
        dropped=first.rows.n - first.rows.kept,
        gaps=first.rows.gaps,
        zero_weight=first.rows.kept - estimate.n,
        warnings=[],
        binary=first.response.binary,
        weight=first.response.weight,
        total=first.response.total,
        whole=first.response.whole,
    )
    estimate = replace(estimate, means=_means(first, source, layout))
    model = with_ratio_tests(Model(spec, layout, estimate, record, NoRows.DASK), source)
    if options.interactions:
        model = add_products(model, source)
        if estimate.converged and not model.estimate.converged:
            warnings.append(PAIRS_UNCONVERGED)
    if not (estimate.theta_settled and model.estimate.theta_settled):
        warnings.append(THETA_UNSETTLED)
    if options.family.yes_no:
        record = replace(record, auc=_auc(model, source))
    return replace(model, record=replace(record, warnings=list(dict.fromkeys(warnings))))


def _with_any_groups(
    spec: Spec,
    first: FirstPass,
    source: Source,
    layout: Layout,
    options: Options,
    texts: Texts | None,
    warnings: list[str],
    family: Family,
) -> tuple[Estimate, Outcomes]:
    options = replace(options, family=family)
    estimate, ends = solve(first, source, layout, options, texts)
    warnings += nested_factors(spec, first.factored, estimate)
    if spec.groups:
        estimate = add_groups(spec, first, source, layout, options, estimate)
    return estimate, ends


def _auc(model: Model, source: Source) -> float:
    if model.spec.products is not None:
        source = WithProducts(source, model.spec.products)
    task = partial(_ranked, model.estimate.with_effects)
    return auc.auc(source.gather("ranks", task, auc.merge))


def _ranked(coefficients: Array, chunk: Chunk) -> Array:
    weights = 1 if chunk.weights is None else chunk.weights
    eta = chunk.design.linear_predictor(coefficients).round(10)  # so that like rows tie
    return auc.ranked(eta, weights * chunk.y, weights * (1 - chunk.y))


def _means(first: FirstPass, source: Source, layout: Layout) -> Array | None:
    """The triangle has the columns' means, unless it is of their components."""
    if not layout.intercept:
        return None
    if not first.factored.coordinates.chains:
        return first.factored.means()
    assert isinstance(source, Chunk)
    weights = np.ones(len(source.y)) if source.weights is None else source.weights
    return weighted_sums(source.design.x, weights) / weights.sum()


def large_texts(source: Source, layout: Layout) -> Texts | None:
    """The sparse terms that are to be fitted without their components, if any are."""
    return Texts.among(source, layout) if isinstance(source, Chunk) else None


def first_pass(
    source: Source,
    layout: Layout,
    options: Options,
    large: LargeChains | None = None,
    texts: Texts | None = None,
) -> FirstPass:
    """Factor the rows, and count them. The factor leaves out any `texts`."""
    coordinates = Coordinates.of(layout)
    known = None
    if texts is not None:
        coordinates = Coordinates.of(layout, texts.chains())
        source = texts.without
    elif isinstance(source, Chunk) and any(
        isinstance(m.chain_kind, PCA) for m in layout.chain_plans
    ):
        large = large or LargeChains(source.problem(layout))
        coordinates = large.coordinates(layout)
        known = large.triangle(layout, coordinates)
    task = partial(_factor, layout, coordinates, known)
    found, rows, response = source.gather("factor", task, _merge)
    rows.check_rows(options.na_action)
    if not found.n:
        raise AmregError("All the weights are zero, so no row counts. Give some a positive weight.")
    return FirstPass(Factored(coordinates, found), rows, response)


def solve(
    first: FirstPass, source: Source, layout: Layout, options: Options, texts: Texts | None = None
) -> tuple[Estimate, Outcomes]:
    """Apply the rule. Also returns how any reweighted fits ended."""
    if texts is not None:
        before, ends = solve(first, texts.without, layout, options)
        ends.pop("unpenalised", None)
        return TextFit(texts, layout, _chains(first, layout, options)[1], before).estimate(), ends
    if not layout.own_chains:
        ols = find_chains(first.factored, layout).least_squares()
        rows = None
        if options.asked and options.asked.needs_rows and isinstance(source, Chunk):
            rows = source.problem(layout)
        return monotone.solve(ols, layout.intercept, options.sigma2, rows), {}
    plain, chains = _chains(first, layout, options)
    if not options.family.linear:
        return families.solve(plain, chains, source, layout, options, first.response)
    return _least_squares(chains, layout, options.sigma2, plain.least_squares(), source), {}


def _least_squares(
    chains: Factored, layout: Layout, sigma2: float | None, ols: LeastSquares, source: Source
) -> Estimate:
    """The decay rule on a Gaussian response, which needs no further pass."""
    merged = None
    if merges_copies(ols):
        rank = ols.basis.rank
        share = noise_share(copies(source.counted)) if isinstance(source, Chunk) else rank / ols.n
        merged = Copies(ols.n, share if sigma2 is None else 1.0)
        chains = replace(chains, triangle=replace(chains.triangle, n=rank))
        ols = replace(ols, n=rank)
    rule = DecayRule(chains, layout, sigma2)
    if sigma2 is None and not rule.first.rows:
        raise no_residual(ols.n)
    rule.search()
    return rule.estimate(ols=ols, copies=merged)


def add_groups(
    spec: Spec, first: FirstPass, source: Source, layout: Layout, options: Options, start: Estimate
) -> Estimate:
    """Fit again with the group terms, which `solve` leaves out."""
    refit = Refit(spec, layout, source, start)
    plain, chains = _chains(first, layout, options)
    if spec.series:
        return refit.with_series(chains)
    return refit.with_groups(plain, chains, first.response)


def _chains(first: FirstPass, layout: Layout, options: Options) -> tuple[Factored, Factored]:
    """The factor in least squares' coordinates, and in the decay rule's."""
    # Least squares keeps the flat terms' own columns, so that it aliases them as R does.
    shaped = tuple(m for m in layout.chain_plans if not isinstance(m.chain_kind, Flat))
    plain = find_chains(first.factored, replace(layout, chain_plans=shaped))
    return plain, find_chains(plain, layout, largest_first=options.family.linear)


def _progress(coordinates: Coordinates, what: str) -> contextlib.AbstractContextManager[object]:
    slow = coordinates.size > _QUICK
    return Progress(f"amreg: {what}") if slow else contextlib.nullcontext()


_Pass = tuple[qr.Triangle, Survey, Response]


def _factor(
    layout: Layout,
    coordinates: Coordinates,
    known: qr.Triangle | None,
    chunk: Chunk,
) -> _Pass:
    design = chunk.design
    rows = chunk.survey or Survey(
        {}, len(design.index), len(chunk.y), design.gaps, list(design.doubts)
    )
    with _progress(coordinates, "factoring the design"):
        found = known or qr.triangulate(coordinates.pose(chunk.problem(layout)))
    return found, rows, Response.of(chunk.y, chunk.weights)


def _merge(parts: Sequence[_Pass]) -> _Pass:
    triangles, surveys, responses = zip(*parts, strict=True)
    return qr.merge(triangles), Survey.merge(surveys), Response.merge(responses)
