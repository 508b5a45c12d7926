"""Cross-validated error of both methods beside the paper's rivals."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from amreg.core import rivals
from amreg.core.matrix import Array, Problem, times
from amreg.core.solution import solve
from amreg.core.triangle import triangulate
from amreg.design.binding import Scope
from amreg.design.formula import Formula, read_formula
from amreg.design.ordering import Layout
from amreg.design.spec import FormulaSpec
from amreg.design.table import Table, is_dask
from amreg.errors import AmregError, check_choice, listing, warn, within
from amreg.limits import check_memory
from amreg.model.estimate import Options
from amreg.model.rows import pose
from amreg.report.document import Table as PrintedTable
from amreg.report.document import number
from amreg.report.summary import Summary
from amreg.studies.folds import Fold, make_folds, tracked

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_OURS = ["amreg (mmle)", "amreg (loo)"]
_BUILT_IN = [*_OURS, "ridge", *rivals.RULES]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The result of `amreg.compare`.

    Attributes
    ----------
    folds : DataFrame
        The mean squared test error of each rule, a row for each fold.
    """

    folds: pd.DataFrame
    _shares: Array  # each fold's share of the test rows, or of their weight

    @property
    def table(self) -> pd.DataFrame:
        """A row for each rule, the best first.

        ``mse`` is the mean squared error over all test rows and ``se`` its standard error over
        the folds. ``ratio`` is to the best rule, and ``se_diff`` is the standard error of the
        difference from it, fold by fold.
        """
        mse = (self._shares @ self.folds).sort_values(kind="stable")
        gaps = self.folds.sub(self.folds[mse.index[0]], axis=0)
        columns = {
            "se": self._se(self.folds),
            "ratio": mse / mse.iloc[0],
            "se_diff": self._se(gaps),
        }
        return pd.DataFrame({"mse": mse}).assign(**columns).rename_axis("rule")

    def _se(self, values: pd.DataFrame) -> pd.Series:
        variance = self._shares @ (values - self._shares @ values) ** 2
        return (variance / (len(values) - 1 or np.nan)) ** 0.5

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Each rule's error with a bar of one standard error."""
        from amreg.report.study_plots import comparison

        return comparison(self.table, _OURS, ax)

    def _summary(self) -> Summary:
        rows = [
            [name, number(mse), number(se, 2), f"{ratio:.3f}", number(se_diff, 2)]
            for name, mse, se, ratio, se_diff in self.table.itertuples()
        ]
        title = f"Test error over {len(self.folds):,} folds"
        note = "A rule within about two SE of difference of the best is not clearly worse."
        header = ["", "MSE", "SE", "Ratio to best", "SE of difference"]
        return Summary([PrintedTable(title, header, rows, footnote=note)])

    def __repr__(self) -> str:
        return repr(self._summary())

    def _repr_html_(self) -> str:
        return self._summary().to_html()


def compare(
    formula: str,
    data: Any,
    order: Any = None,
    *,
    cv: Any = 10,
    groups: Any = None,
    estimators: Any = None,
    seed: int | None = 0,
    progress: bool | None = None,
    unshrunk: Any = (),
    weights: Any = None,
    sigma2: float | None = None,
    na_action: str = "drop",
    context: Mapping[str, Any] | None = None,
) -> Comparison:
    """Cross-validate both of amreg's methods beside their rivals.

    The rivals are least squares, James-Stein, the lasso by SURE, AIC and monotone AIC, all on
    the orthonormal directions, and ridge on the standardised columns, tuned by leave-one-out
    error. Principal components and learnt transforms are redone in each fold.

    Parameters
    ----------
    formula, data, order, unshrunk, weights, sigma2, na_action, context
        As for `amreg.fit`.
    cv : int, splitter or list of (train, test)
        A number of random folds, a scikit-learn splitter such as ``TimeSeriesSplit()``, or
        positions among the data's rows.
    groups : str or array_like, optional
        Rows of one group stay in one fold. It is also passed to a splitter.
    estimators : dict or list, optional
        scikit-learn estimators to add, by name. They get the design without its intercept.
    seed : int, optional
        Fixes the random folds.
    progress : bool, optional
        Whether to count the folds on stderr; by default only once two seconds have passed.

    Returns
    -------
    Comparison
        With ``table``, ``folds`` and ``plot()``.

    Examples
    --------
    >>> import amreg
    >>> sunspots = amreg.datasets.load("sunspots")
    >>> errors = amreg.compare("activity ~ lags(activity, 60)", sunspots).table["mse"]
    >>> bool(errors["amreg (mmle)"] < errors["ridge"] < errors["least squares"])
    True
    """
    options = Options.check(order, unshrunk, sigma2, "mmle")
    check_choice("na_action", na_action, ("drop", "raise"))
    if is_dask(data):
        raise AmregError("compare works in memory. compute() the Dask frame, or a sample of it.")
    table, extra = Table(data), _named(estimators)
    parsed = read_formula(formula, table.names, Scope.of_caller(context))
    spec, frame, warnings = FormulaSpec.learn(parsed, table, weights, na_action)
    options.layout(spec)  # a bad order is reported as such, not as a fault of the first fold
    for message in dict.fromkeys(warnings):
        warn(message)
    folds = make_folds(cv, groups, seed, table, frame.on_rows(np.arange(table.n)))
    errors, sizes = [], []
    for done, fold in tracked(folds, progress):
        with within(f"fold {done}"):
            layout, train, test = _split(parsed, table, weights, options, fold)
            if len(test.y):
                predictions = [
                    *_built_in(train, test, layout, options),
                    *_others(train, test, extra),
                ]
                squares = (np.array(predictions) - test.y) ** 2
                errors.append(np.average(squares, axis=1, weights=test.weights))
                sizes.append((test.root_weights**2).sum())
    if not errors:
        raise AmregError("No fold has a usable test row. Check cv against the missing values.")
    by_fold = pd.DataFrame(errors, columns=[*_BUILT_IN, *extra]).rename_axis("fold")
    return Comparison(by_fold, np.array(sizes) / sum(sizes))


def _named(estimators: Any) -> dict[str, Any]:
    if isinstance(estimators, Mapping):
        pairs = [(str(name), estimator) for name, estimator in estimators.items()]
    else:
        listed = estimators if isinstance(estimators, list | tuple) else [estimators]
        pairs = [(type(e).__name__, e) for e in listed if estimators is not None]
    for name, estimator in pairs:
        if isinstance(estimator, type) or not hasattr(estimator, "fit"):
            raise AmregError(f"estimators holds {estimator!r}. Give instances such as RidgeCV().")
        if [*_BUILT_IN, *(other for other, _ in pairs)].count(name) > 1:
            raise AmregError(
                f"Two rules are named {name!r}. Pass estimators as a dict, with names other "
                f"than {listing(_BUILT_IN)}."
            )
    return dict(pairs)


def _split(
    formula: Formula, table: Table, weights: Any, options: Options, fold: Fold
) -> tuple[Layout, Problem, Problem]:
    """Learn from the training rows alone, but evaluate on all, so that lags stay aligned."""
    learning = np.zeros(table.n, dtype=bool)
    learning[fold[0]] = True
    spec, frame, _ = FormulaSpec.learn(formula, table, weights, "drop", learning)
    layout, w = options.layout(spec), frame.on_rows(frame.weights)
    whole = pose(
        spec.design(frame, table), frame.on_rows(frame.y), w, layout.order, formula.intercept
    )
    counted = frame.on_rows(np.arange(table.n))[slice(None) if w is None else w > 0]
    place = np.full(table.n, -1)
    place[counted] = np.arange(len(counted))
    train, test = (whole.take(place[rows][place[rows] >= 0]) for rows in fold)
    if not len(train.y):
        raise AmregError("no usable rows are left to train on. Use larger training sets.")
    return layout, train, test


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
