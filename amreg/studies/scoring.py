"""Fit every rule on one fold's training rows, and score it on the test rows."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from amreg.core import rivals
from amreg.core.matrix import Array, Problem, times
from amreg.core.solution import solve
from amreg.core.triangle import triangulate
from amreg.data.columns import Categories
from amreg.data.table import Table
from amreg.design.formula_spec import FormulaSpec
from amreg.design.ordering import Layout
from amreg.errors import AmregError, listing
from amreg.formula.formula import Formula
from amreg.limits import check_memory
from amreg.model.estimate import Options
from amreg.model.rows import pose
from amreg.studies.folds import Fold

OURS = ["amreg (mmle)", "amreg (loo)"]
BUILT_IN = [*OURS, "ridge", *rivals.RULES]


@dataclass(frozen=True)
class Score:
    """Each rule's mean squared error on a fold, with the rows and the weight behind it."""

    errors: Array
    rows: int
    weight: float
    unseen: Counter[str]  # test rows left out for a new level, by variable


def name_estimators(estimators: Any) -> dict[str, Any]:
    """Check ``estimators=``, and give each a name of its own."""
    if isinstance(estimators, Mapping):
        pairs = [(str(name), estimator) for name, estimator in estimators.items()]
    else:
        listed = estimators if isinstance(estimators, list | tuple) else [estimators]
        pairs = [(type(e).__name__, e) for e in listed if estimators is not None]
    for name, estimator in pairs:
        if isinstance(estimator, type) or not hasattr(estimator, "fit"):
            raise AmregError(f"estimators holds {estimator!r}. Give instances such as RidgeCV().")
        if [*BUILT_IN, *(other for other, _ in pairs)].count(name) > 1:
            raise AmregError(
                f"Two rules are named {name!r}. Pass estimators as a dict, with names other "
                f"than {listing(BUILT_IN)}."
            )
    return dict(pairs)


def score(
    formula: Formula,
    table: Table,
    weights: Any,
    options: Options,
    extra: dict[str, Any],
    fold: Fold,
) -> Score:
    """Learn from the training rows alone, but evaluate on all, so that lags stay aligned."""
    learning = np.zeros(table.n, dtype=bool)
    learning[fold[0]] = True
    spec, frame, _ = FormulaSpec.learn(formula, table, weights, "drop", learning)
    layout, w = options.layout(spec), frame.on_rows(frame.weights)
    whole = pose(
        spec.design(frame, table), frame.on_rows(frame.y), w, layout.order, formula.intercept
    )
    counted = frame.on_rows(np.arange(table.n))[slice(None) if w is None else w > 0]
    known, held = (rows[np.isin(rows, counted)] for rows in fold)
    if not len(known):
        raise AmregError("no usable rows are left to train on. Use larger training sets.")
    unseen = Counter[str]()
    for column in frame.variables.values():
        if isinstance(column, Categories):
            seen = np.isin(column.codes[held], column.codes[known])
            held, unseen[column.name] = held[seen], int((~seen).sum())
    if not len(held):
        return Score(np.zeros(0), 0, 0.0, unseen)
    train, test = (whole.take(np.searchsorted(counted, rows)) for rows in (known, held))
    predictions = np.array([*_built_in(train, test, layout, options), *_others(train, test, extra)])
    errors = np.average((predictions - test.y) ** 2, axis=1, weights=test.weights)
    return Score(errors, len(held), float((test.root_weights**2).sum()), unseen)


def _built_in(train: Problem, test: Problem, layout: Layout, options: Options) -> Iterator[Array]:
    """The predictions of the built-in rules, which share one triangular factor."""
    triangle = triangulate(train)
    ols = options.from_triangle(triangle, layout)
    solution = solve(ols, options.sigma2)
    found = [solution.coefficients, solve(ols, options.sigma2, train).coefficients]
    found.append(rivals.tuned_ridge(triangle, train, layout.free))
    free, z = ols.effects[: ols.unshrunk], ols.effects[ols.unshrunk :]
    for rule in rivals.RULES.values():
        found.append(ols.basis.coefficients(np.append(free, rule(z, solution.noise, ols.sizes))))
    return (times(test.x, coefficients) for coefficients in found)


def _others(train: Problem, test: Problem, estimators: dict[str, Any]) -> Iterator[Array]:
    if not estimators:
        return
    from sklearn.base import clone

    x, new = _dense(train), _dense(test)
    for name, estimator in estimators.items():
        steps = getattr(estimator, "steps", None)
        keyword = f"{steps[-1][0]}__sample_weight" if steps else "sample_weight"
        weights = {} if train.weights is None else {keyword: train.weights}
        try:
            yield np.ravel(
                clone(estimator).fit(x.copy(), train.y.copy(), **weights).predict(new.copy())
            )
        except Exception as error:
            raise AmregError(f"{name} failed with {type(error).__name__}: {error}") from error


def _dense(problem: Problem) -> Array:
    n, p = problem.x.shape
    check_memory(3.0 * n * p, "The design for scikit-learn's estimators", "Leave them out.")
    out = np.empty((n, p), order="F")
    problem.x.fill(slice(0, n), out, np.arange(p))
    return out[:, int(problem.intercept) :]
