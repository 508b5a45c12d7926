"""The unshrunk fit as a model in its own right, which so answers all that a shrunk one does."""

from dataclasses import replace

import numpy as np

from amreg.core.inference.covariance import Covariance
from amreg.core.inference.parts import ErrorPart, Root
from amreg.core.linalg.matrix import Array
from amreg.errors import AmregError
from amreg.model.augment import reach
from amreg.model.model import Model
from amreg.model.rows import NoRows


def as_model(model: Model, what: str, sandwich: Array | None = None) -> Model:
    """It holds no rows. `sandwich` is any robust covariance of the effects."""
    ols = model.least_squares(what)
    estimate = model.estimate
    basis = ols.basis
    sd = np.full(basis.rank, ols.sigma2**0.5)
    parts: tuple[ErrorPart, ...] = ()
    if sandwich is not None:
        values, vectors = np.linalg.eigh(sandwich)
        parts = (Root(basis.coefficients(vectors * np.sqrt(np.maximum(values, 0)))),)
        sd *= 0
    groups = estimate.groups
    if groups and groups.unshrunk:
        own = groups.unshrunk
        basis = replace(basis, slopes=own.slopes)
        parts = (own.levels,)
        lambdas = tuple(sd[0] * root for root in own.levels.lambdas) if len(sd) else groups.lambdas
        groups = replace(groups, effects=own.effects, modes=None, lambdas=lambdas)
    elif groups:
        raise AmregError(
            f"{what} needs the groups' unshrunk effects, which files of release 0.3.0 do not hold. "
            "Fit again."
        )
    df = np.inf if ols.dispersion else ols.d
    no_left_out = np.zeros(len(basis.coordinates.chains))
    estimate = replace(
        estimate,
        coefficients=ols.basis.coefficients(ols.effects),
        aliases=ols.aliases,
        covariance=Covariance(basis, sd, no_left_out, ols.sigma2, df, parts),
        sigma2=ols.sigma2,
        groups=groups,
    )
    return replace(model, estimate=estimate, rows=NoRows.FILE, source=None, spread=None, trees=None)


def to_predict(model: Model, sandwich: Array | None, *, own_rows: bool) -> Model:
    """The same with what tells of an unusual row, and perhaps with the rows of the fit."""
    plain = as_model(model, "ols.predict()", sandwich)
    if not own_rows:
        return replace(plain, saved=replace(model.saved, reach=reach(model)))
    what = "ols.predict() without new data"
    fitted = model.chunk(what).design.without_trees.linear_predictor(plain.estimate.with_effects)
    return replace(plain, rows=replace(model.need_rows(what), fitted=fitted, trees=None))
