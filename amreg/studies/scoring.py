"""Fit every rule on one fold's training rows, and score it on the test rows."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, get_args

import numpy as np

from amreg.core import rivals
from amreg.core.layout import Layout
from amreg.core.matrix import Array, Problem, times
from amreg.core.rotating import rotate
from amreg.data.columns import Categories
from amreg.data.table import Table
from amreg.design.formula_spec import FormulaSpec
from amreg.errors import AmregError, listing
from amreg.fitting import pipeline
from amreg.fitting.memory import as_chunk
from amreg.fitting.options import Method, Options
from amreg.formula.formula import Formula
from amreg.limits import check_memory
from amreg.model.rows import Chunk
from amreg.studies.folds import Fold

OURS = ["amreg (mmle)", "amreg (loo)"]
BUILT_IN = [*OURS, "ridge", *rivals.RULES]


class Estimator(Protocol):
    """A scikit-learn regressor."""

    def fit(self, X: Array, y: Array) -> object: ...


Estimators = Estimator | Sequence[Estimator] | Mapping[str, Estimator] | None


@dataclass(frozen=True)
class Score:
    """Each rule's mean squared error on a fold, with the rows and the weight behind it."""

    errors: Array
    rows: int
    weight: float
    unseen: Counter[str]  # test rows left out for a new level, by variable


def name_estimators(estimators: Estimators) -> dict[str, Estimator]:
    """Check ``estimators=``, and give each a name of its own."""
    if isinstance(estimators, Mapping):
        pairs = [(str(name), estimator) for name, estimator in estimators.items()]
    else:
        listed: Sequence = estimators if isinstance(estimators, list | tuple) else [estimators]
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
    formula: Formula, table: Table, options: Options, extra: dict[str, Estimator], fold: Fold
) -> Score:
    """Learn from the training rows alone, but evaluate on all, so that lags stay aligned."""
    learning = np.zeros(table.n, dtype=bool)
    learning[fold[0]] = True
    spec, frame, _ = FormulaSpec.learn(formula, table, options.weights, "drop", learning)
    layout, whole = options.layout(spec), as_chunk(spec, frame, table).counted
    counted = np.arange(table.n) if whole.design.rows is None else whole.design.rows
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
    new = test.problem(layout)
    found = [times(new.x, coefficients) for coefficients in _built_in(train, layout, options)]
    predictions = np.array([*found, *_others(train.problem(layout), new, extra)])
    errors = np.average((predictions - new.y) ** 2, axis=1, weights=new.weights)
    return Score(errors, len(held), float((new.root_weights**2).sum()), unseen)


def _built_in(train: Chunk, layout: Layout, options: Options) -> Iterator[Array]:
    """The coefficients of the built-in rules, which share one triangular factor."""
    factored = pipeline.factor(train, layout, replace(options, na_action="drop"))[0]
    rotated = rotate(factored, layout)
    for method in get_args(Method):
        estimate = pipeline.solve(rotated, train, layout, replace(options, method=method))
        yield estimate.coefficients
    yield rivals.tuned_ridge(factored, train.problem(layout), layout)
    ols, noise = estimate.ols, estimate.covariance.noise
    free, z = ols.effects[: ols.unshrunk], ols.effects[ols.unshrunk :]
    for rule in rivals.RULES.values():
        yield ols.basis.coefficients(np.append(free, rule(z, noise, ols.sizes)))


def _others(train: Problem, test: Problem, estimators: dict[str, Estimator]) -> Iterator[Array]:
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
