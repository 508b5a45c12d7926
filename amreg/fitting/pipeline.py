"""From a source of rows to a model: lay the terms out, factor the rows, and apply the rule."""

from collections.abc import Sequence
from functools import partial

from amreg.core import monotone, triangle
from amreg.core.coordinates import Coordinates, Rotation
from amreg.core.estimate import Estimate
from amreg.core.layout import Layout
from amreg.core.rotating import Factored, rotate, sparse_rotations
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
        warnings += cautions(estimate, layout.intercept)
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


def factor(source: Source, layout: Layout, options: Options) -> tuple[Factored, Survey]:
    """Make the pass that gives the triangular factor, and counts the rows."""
    rotations: Sequence[Rotation] = ()
    if isinstance(source, Chunk) and source.design.x.sparse is not None:
        rotations = sparse_rotations(source.problem(layout), layout)
    coordinates = Coordinates.of(layout, rotations)
    found, rows = source.gather("factor", partial(_factor, layout, coordinates), _merge)
    rows.check_rows(options.na_action)
    if not found.n:
        raise AmregError("All the weights are zero, so no row counts. Give some a positive weight.")
    return Factored(coordinates, found), rows


def solve(factored: Factored, source: Source, layout: Layout, options: Options) -> Estimate:
    """Apply the rule."""
    ols = rotate(factored, layout).least_squares()
    rows = source.problem(layout) if options.method == "loo" and isinstance(source, Chunk) else None
    return monotone.solve(ols, layout.intercept, options.sigma2, rows)


def _factor(layout: Layout, coordinates: Coordinates, chunk: Chunk) -> _Pass:
    design = chunk.design
    rows = Survey({}, len(design.index), len(chunk.y), design.gaps, list(design.doubts))
    return triangle.triangulate(coordinates.pose(chunk.problem(layout))), rows


def _merge(parts: Sequence[_Pass]) -> _Pass:
    return triangle.merge([part[0] for part in parts]), Survey.merge([part[1] for part in parts])
