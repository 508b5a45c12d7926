"""The start and the end of a fit of ordered classes. Between them it is like any other family's."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from amreg.core.families.family import Family
from amreg.core.families.ordinal import MOST_CLASSES, Ordinal
from amreg.design.spec import Spec
from amreg.errors import AmregError
from amreg.fitting.families import Totals, null_deviance
from amreg.model.model import Model
from amreg.model.rows import Chunk, Source


def started(family: Family, spec: Spec, source: Source) -> Family:
    """The family with the classes that occur in the rows that count, unless it has them already."""
    if not isinstance(family, Ordinal) or len(family.values):
        return family
    if not spec.columns.intercept:
        raise AmregError("An ordinal fit has cut points in place of the intercept. Keep that term.")
    return family.started(source.gather("classes", _count, _merge), spec.response)


def _count(chunk: Chunk) -> dict[float, float]:
    rows = chunk.counted
    values, codes = np.unique(rows.y, return_inverse=True)
    return dict(
        zip(values[: MOST_CLASSES + 1], np.bincount(codes, rows.prior_weights), strict=False)
    )


def _merge(parts: Sequence[dict[float, float]]) -> dict[float, float]:
    total: Counter[float] = Counter()
    for part in parts:
        total.update(part)
    return dict(total)


def finished(model: Model, source: Source) -> Model:
    """The model with its cuts' errors, and with each fit's intercept moved into its cuts."""
    estimate = model.estimate
    family = estimate.family
    if not isinstance(family, Ordinal):
        return model
    coefficients = estimate.coefficients.copy()
    family = family.finished(Totals(source, estimate.at_modes, estimate.hat))
    family = family.absorbing(coefficients[0])
    coefficients[0] = 0.0
    total = null_deviance(source, model.layout, family)
    estimate = replace(estimate, family=family, coefficients=coefficients, total=total)
    if (ols := estimate.ols) and (plain := estimate.plain) and isinstance(plain.family, Ordinal):
        intercept = ols.basis.coefficients(ols.effects)[0]
        effects = ols.effects - intercept * ols.basis.r[:, 0]
        plain = replace(plain, family=plain.family.absorbing(intercept))
        estimate = replace(estimate, ols=replace(ols, effects=effects), plain=plain)
    return replace(model, estimate=estimate)
