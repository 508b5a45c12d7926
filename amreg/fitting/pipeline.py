"""From a source of rows to a model: lay the terms out, factor the rows, and apply the rule."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from amreg.core import decay, monotone, triangle
from amreg.core.coordinates import Coordinates
from amreg.core.estimate import Estimate
from amreg.core.layout import Flat, Layout
from amreg.core.rotating import Factored, rotate
from amreg.core.sparse_chains import SparseChains
from amreg.design.codings import Survey
from amreg.design.spec import Spec
from amreg.errors import AmregError, warn
from amreg.fitting.cautions import cautions
from amreg.fitting.options import Options
from amreg.model.model import Model, Record
from amreg.model.rows import Chunk, NoRows, Source

_Pass = tuple[triangle.Triangle, Survey]


def fit(spec: Spec, source: Source, options: Options, warnings: list[str]) -> Model:
    """A model that holds no rows yet. `warnings` are those that learning the spec gave."""
    layout = options.layout(spec)
    try:
        factored, rows = factor(source, layout, options)
        warnings = list(dict.fromkeys([*warnings, *map(str, rows.doubts)]))
        estimate = solve(factored, source, layout, options)
        warnings += cautions(estimate)
    finally:
        for message in warnings:  # an identifier among the terms, say, also explains an error
            warn(message)
    record = Record(
        weighted=options.weights is not None,
        weights_column=options.weights if isinstance(options.weights, str) else None,
        dropped=rows.n - rows.kept,
        gaps=rows.gaps,
        zero_weight=rows.kept - estimate.n,
        warnings=warnings,
    )
    return Model(spec, layout, estimate, record, NoRows.DASK)


def factor(
    source: Source, layout: Layout, options: Options, large: SparseChains | None = None
) -> tuple[Factored, Survey]:
    """Make the pass that gives the triangular factor, and counts the rows."""
    coordinates, found = Coordinates.of(layout), None
    if isinstance(source, Chunk) and source.design.x.sparse is not None:
        large, rows = large or SparseChains(source.problem(layout)), _count(source)
        coordinates = large.coordinates(layout)
        found = large.triangle(layout, coordinates)
    if found is None:
        found, rows = source.gather("factor", partial(_factor, layout, coordinates), _merge)
    rows.check_rows(options.na_action)
    if not found.n:
        raise AmregError("All the weights are zero, so no row counts. Give some a positive weight.")
    return Factored(coordinates, found), rows


def solve(factored: Factored, source: Source, layout: Layout, options: Options) -> Estimate:
    """Apply the rule that the layout was made for."""
    if layout.keep_all:
        # Least squares keeps the flat terms' own columns, so that it aliases them as R does.
        shaped = tuple(m for m in layout.mixtures if not isinstance(m.recipe, Flat))
        plain = rotate(factored, replace(layout, mixtures=shaped))
        chains = rotate(plain, layout, largest_first=True)
        return decay.solve(chains, layout, options.sigma2, plain.least_squares())
    ols = rotate(factored, layout).least_squares()
    rows = source.problem(layout) if options.method == "loo" and isinstance(source, Chunk) else None
    return monotone.solve(ols, layout.intercept, options.sigma2, rows)


def _count(chunk: Chunk) -> Survey:
    design = chunk.design
    return Survey({}, len(design.index), len(chunk.y), design.gaps, list(design.doubts))


def _factor(layout: Layout, coordinates: Coordinates, chunk: Chunk) -> _Pass:
    return triangle.triangulate(coordinates.pose(chunk.problem(layout))), _count(chunk)


def _merge(parts: Sequence[_Pass]) -> _Pass:
    return triangle.merge([part[0] for part in parts]), Survey.merge([part[1] for part in parts])
