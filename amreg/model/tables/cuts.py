"""Ordered classes report cut points in place of the intercept, and a probability for each class.

Every function here leaves the figures of another family as they are.
"""

from itertools import pairwise

import numpy as np
import pandas as pd

from amreg.core.families.ordinal import Ordinal
from amreg.core.linalg.matrix import Array, norms
from amreg.model.model import Model


def names(model: Model) -> list[str]:
    """Those of the reported coefficients."""
    if not isinstance(family := model.family, Ordinal):
        return model.spec.columns.names
    classes = family.names(model.spec.classes)
    between = [f"{low}|{high}" for low, high in pairwise(classes)]
    return [*model.spec.columns.names[1:], *between]


def values(model: Model, coefficients: Array) -> Array:
    """The reported coefficients. They are all NaN if there is no such fit."""
    if not isinstance(family := model.family, Ordinal):
        return coefficients
    return np.append(coefficients[1:], family.cuts + 0 * coefficients[0])


def errors(model: Model, given: Array) -> Array:
    """Their standard errors, from those that take the gaps between the cuts as known."""
    if not isinstance(model.family, Ordinal):
        return given
    return np.hypot(per_cut(model, given), norms(_root(model, model.family), axis=1))


def covariance(model: Model, given: Array) -> pd.DataFrame:
    """The same for their covariance."""
    if isinstance(family := model.family, Ordinal):
        signs = per_cut(model, np.append(-1, np.ones(len(given) - 1)))
        root = _root(model, family)
        given = per_cut(model, per_cut(model, given).T) * np.outer(signs, signs) + root @ root.T
    return pd.DataFrame(given, index=names(model), columns=names(model))


def per_cut(model: Model, by_column: Array) -> Array:
    """Figures for the design's columns, with the intercept's given to each cut."""
    if not isinstance(family := model.family, Ordinal):
        return by_column
    return np.concatenate([by_column[1:], by_column[[0] * len(family.cuts)]])


def combination_sd(model: Model, gradients: Array) -> Array:
    """The error of what has each row for its gradient in the coefficients, effects and cuts."""
    sd = model.covariance("An interval").combination_sd
    if not isinstance(family := model.family, Ordinal):
        return sd(gradients)
    others, in_cuts = np.split(gradients, [-len(family.cuts)], axis=1)
    moved = others[:, : len(model.params)] @ _moves(model, family) + in_cuts @ family.root
    return np.hypot(sd(others), norms(moved, axis=1))


def _moves(model: Model, family: Ordinal) -> Array:
    """How far each error of the cuts moves each coefficient. A plain fit has no products."""
    return np.pad(family.moves, ((0, len(model.params) - len(family.moves)), (0, 0)))


def _root(model: Model, family: Ordinal) -> Array:
    moved = _moves(model, family)
    return np.vstack([moved[1:], family.root - moved[0]])


def means(model: Model, eta: Array, name: str) -> dict[str, Array]:
    """What is predicted: the mean under this name, or else each class's probability."""
    if not isinstance(family := model.family, Ordinal):
        return {name: family.mean(eta)}
    return dict(zip(family.names(model.spec.classes), family.probabilities(eta).T, strict=True))


def fitted_columns(model: Model, eta: Array) -> dict[str, Array]:
    """The same as columns of augment."""
    start = ".fitted." * model.family.ranked
    return {start + name: values for name, values in means(model, eta, ".fitted").items()}
