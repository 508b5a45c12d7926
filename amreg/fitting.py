"""The two ways to fit: from a formula and a frame, and from a matrix."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from amreg.core.matrix import Array
from amreg.core.solution import solve
from amreg.data.table import Table, check_weights, is_dask, read_vector, snapshot
from amreg.design.formula_spec import Design, FormulaSpec
from amreg.design.matrix_spec import MatrixSpec
from amreg.design.ordering import Spec
from amreg.errors import AmregError, check_choice, count, warn
from amreg.formula.formula import read_formula
from amreg.formula.names import Scope
from amreg.model.estimate import Options, cautions
from amreg.model.model import Model
from amreg.model.rows import Rows, linear_predictor, pose
from amreg.result import Fit


def fit(
    formula: str,
    data: Any,
    order: Any = None,
    *,
    unshrunk: Any = (),
    weights: Any = None,
    sigma2: float | None = None,
    method: str = "mmle",
    na_action: str = "drop",
    context: Mapping[str, Any] | None = None,
) -> Fit:
    """Fit a linear model, shrinking later terms at least as much as earlier ones.

    Parameters
    ----------
    formula : str
        An R formula, such as ``"log(y) ~ poly(x, 5) + g"``.
    data : DataFrame
        A pandas, polars or Dask frame, or a dict of columns. It is never modified.
    order : list, dict, Series, "pca" or amreg.pca(k), optional
        The terms' order of importance, which must not be chosen by looking at the response. By
        default, as written. A list has the most important first, a nested list or tuple is a
        tie, and unlisted terms come last in one tie. A dict or Series gives each term a score,
        higher for more important.
    unshrunk : sequence of str
        Terms that come first and are not shrunk, like the intercept.
    weights : str or array_like, optional
        Precision weights as in R's ``lm``: a column's name, or a value for each row. Rows of
        weight zero do not count.
    sigma2 : float, optional
        The noise variance, if it is known.
    method : {"mmle", "loo"}
        Choose the factors by marginal likelihood, or by leave-one-out error.
    na_action : {"drop", "raise"}
        What to do with rows that have a missing value.
    context : dict, optional
        Your own functions and constants that the formula uses. By default they are looked for
        in the caller's scope.

    Returns
    -------
    Fit

    Raises
    ------
    AmregError
        For any input that cannot be used, with the cause and the remedy.

    Examples
    --------
    >>> import amreg
    >>> penguins = amreg.datasets.load("penguins")
    >>> r = amreg.fit("body_mass_g ~ flipper_length_mm + species + island", penguins)
    >>> r.blocks()[["terms", "factor"]].round(2)
                       terms  factor
    block
    1      flipper_length_mm    1.00
    2                species    0.95
    3                 island    0.00
    """
    options = Options.check(order, unshrunk, sigma2, method)
    check_choice("na_action", na_action, ("drop", "raise"))
    scope = Scope.of_caller(context)
    if is_dask(data):
        from amreg import partitions

        return _announce(partitions.fit(formula, data, options, weights, na_action, scope))
    table = Table(data)
    parsed = read_formula(formula, table.names, scope)
    spec, frame, warnings = FormulaSpec.learn(parsed, table, weights, na_action)
    y, w = frame.on_rows(frame.y), frame.on_rows(frame.weights)
    design = spec.design(frame, table, warnings)
    return _fit_rows(spec, table.frame, design, y, w, weights, options)


def fit_matrix(
    X: Any,
    y: Any,
    order: Any = None,
    *,
    intercept: bool = True,
    unshrunk: Any = (),
    weights: Any = None,
    sigma2: float | None = None,
    method: str = "mmle",
) -> Fit:
    """Fit on a matrix, like R's ``lm.fit``. Each column is a term.

    Parameters
    ----------
    X : array_like, DataFrame or scipy.sparse matrix
        Numbers with no missing values, and no column for the intercept. An array's columns are
        named ``x0``, ``x1`` and so on.
    y : array_like
        The response.
    order, unshrunk
        As for `fit`, with columns given by name or by position.
    intercept : bool
        Whether to add an unshrunk intercept.
    weights, sigma2, method
        As for `fit`.

    Returns
    -------
    Fit

    Examples
    --------
    >>> import amreg
    >>> meats = amreg.datasets.load("meats")
    >>> r = amreg.fit_matrix(meats.filter(like="x_").to_numpy(), meats["fat"], order="pca")
    >>> r.params.index[:3].tolist()
    ['Intercept', 'x0', 'x1']
    """
    options = Options.check(order, unshrunk, sigma2, method)
    if not isinstance(intercept, bool | np.bool_):
        raise AmregError(f"intercept must be True or False, not {intercept!r}.")
    spec, X, design = MatrixSpec.learn(X, y, bool(intercept))
    index = design.index if spec.labelled or isinstance(y, pd.Series) else None
    vectors = {"y": y} if weights is None else {"y": y, "weights": weights}
    for name, values in vectors.items():
        vectors[name] = values = read_vector(values, name, len(design.index), index)
        if bad := int((~np.isfinite(values)).sum()):
            raise AmregError(
                f"{name} is missing or infinite in {count(bad, 'row')}. Remove such rows."
            )
    w = None if weights is None else check_weights(vectors["weights"])
    return _fit_rows(spec, X, design, vectors["y"], w, weights, options)


def _fit_rows(
    spec: Spec, data: Any, design: Design, y: Array, w: Array | None, weights: Any, options: Options
) -> Fit:
    """Fit a design. `w` is the weights' values on its rows, and `weights` the argument."""
    layout, intercept = options.layout(spec), spec.columns.intercept
    problem = pose(design, y, w, layout.order, intercept)
    try:
        ols = options.from_rows(problem, layout)
        solution = solve(ols, options.sigma2, problem if options.method == "loo" else None)
    except AmregError:
        for message in design.warnings:  # an identifier among the terms, say, explains the error
            warn(message)
        raise
    rows = Rows(
        spec=spec,
        data=snapshot(data),
        positions=design.rows,
        index=design.index if design.rows is None else design.index[design.rows],
        y=y.copy(),
        fitted=linear_predictor(design, solution.coefficients),
        weights=None if w is None else w.copy(),
    )
    warnings = [*design.warnings, *cautions(solution, intercept)]
    dropped = len(design.index) - len(y)
    record = options.record(weights, dropped, design.gaps, len(y) - ols.n, warnings)
    return _announce(Model(spec, layout, solution, record, rows))


def _announce(model: Model) -> Fit:
    for message in model.record.warnings:
        warn(message)
    return Fit(model)
