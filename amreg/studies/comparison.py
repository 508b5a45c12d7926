"""Cross-validated error of amreg's rules beside the paper's rivals."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from amreg.core.matrix import Array
from amreg.data.frames import Data, Weights, is_dask
from amreg.data.table import Table
from amreg.design.codings import describe_gaps
from amreg.design.formula_spec import FormulaSpec
from amreg.design.ordering import Order, Terms
from amreg.errors import AmregError, count, listing, warn, within
from amreg.fitting.options import NaAction, Options
from amreg.formula.formula import read_formula
from amreg.formula.names import Scope
from amreg.report.document import Grid, number
from amreg.report.summary import Summary
from amreg.studies.folds import Splits, make_folds, tracked
from amreg.studies.scoring import BUILT_IN, OURS, Estimators, name_estimators, score

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    _rows: int

    @property
    def table(self) -> pd.DataFrame:
        """A row for each rule, the best first.

        ``mse`` is the mean squared error over all test rows and ``se`` its standard error over
        the folds. ``ratio`` is to the best rule, and ``se_diff`` is the standard error of the
        difference from it, fold by fold. ``rmse`` is the root of ``mse``, in the response's
        units.
        """
        mse = self.folds.mul(self._shares, axis=0).sum(skipna=False).sort_values(kind="stable")
        gaps = self.folds.sub(self.folds[mse.index[0]], axis=0)
        columns = {
            "se": self._se(self.folds),
            "ratio": mse / mse.iloc[0],
            "se_diff": self._se(gaps),
            "rmse": mse**0.5,
        }
        return pd.DataFrame({"mse": mse}).assign(**columns).rename_axis("rule")

    def _se(self, values: pd.DataFrame) -> pd.Series:
        gaps = values - self._shares @ values.to_numpy()
        variance = (gaps**2).mul(self._shares, axis=0).sum(skipna=False)
        return (variance / (len(values) - 1 or np.nan)) ** 0.5

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Each rule's error with a bar of one standard error."""
        from amreg.report.study_plots import comparison

        return comparison(self.table, OURS, ax)

    def _summary(self) -> Summary:
        rows = [
            [name, number(rmse), number(mse), number(se, 2), f"{ratio:.3f}", number(se_diff, 2)]
            for name, mse, se, ratio, se_diff, rmse in self.table.itertuples()
        ]
        title = f"Test error over {count(len(self.folds), 'fold')}, {count(self._rows, 'row')}"
        note = "A rule within about two SE of difference of the best is not clearly worse."
        parts = self.folds.mul(self._shares, axis=0)
        if len(parts) >= 5 and len(lopsided := parts.columns[parts.max() > 0.6 * parts.sum()]):
            names = listing(lopsided, quote=False)
            note += f" One fold makes most of the error of {names}: see .folds."
        header = ["", "RMSE", "MSE", "SE", "Ratio to best", "SE of difference"]
        return Summary([Grid(title, header, rows, footnote=note if len(parts) > 1 else "")])

    def __repr__(self) -> str:
        return repr(self._summary())

    def _repr_html_(self) -> str:
        return self._summary().to_html()


def compare(
    formula: str,
    data: Data,
    order: Order = None,
    *,
    cv: Splits = 10,
    groups: str | ArrayLike | None = None,
    estimators: Estimators = None,
    seed: int | None = 0,
    progress: bool | None = None,
    unshrunk: Terms = (),
    weights: Weights = None,
    sigma2: float | None = None,
    na_action: NaAction = "drop",
    context: Mapping[str, object] | None = None,
) -> Comparison:
    """Cross-validate amreg's three rules beside their rivals.

    The rivals are least squares, James-Stein, the lasso by SURE, AIC and monotone AIC, all on
    the orthonormal directions, and ridge on the standardised columns, tuned by leave-one-out
    error. Knots, components, vocabulary and all else that is learnt are redone in each fold. A
    test row with a level that its training rows lack is not scored, and a warning counts such
    rows.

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
    options = Options.check(order, unshrunk, weights, sigma2, "auto", na_action)
    if is_dask(data):
        raise AmregError("compare works in memory. compute() the Dask frame, or a sample of it.")
    table, extra = Table(data), name_estimators(estimators)
    parsed = read_formula(formula, table.names, Scope.of_caller(context))
    spec, frame, warnings = FormulaSpec.learn(parsed, table, weights, na_action)
    options.layout(spec)  # a bad order is reported as such, not as a fault of the first fold
    for message in dict.fromkeys(warnings):
        warn(message)
    folds = make_folds(cv, groups, seed, table, frame.on_rows(np.arange(table.n)))
    scores = []
    for done, fold in tracked(folds, progress):
        with within(f"fold {done}"):
            scores.append(score(parsed, table, options, extra, fold))
    unseen = sum((found.unseen for found in scores), Counter[str]())
    problem = (
        f"Test rows have a level that their fold's training rows lack: {describe_gaps(unseen)}"
    )
    scores = [found for found in scores if found.rows]
    if not scores:
        raise AmregError(
            f"{problem}, which leaves none to score. Leave out the term that marks the groups."
            if unseen
            else "No fold has a usable test row. Check cv against the missing values."
        )
    if unseen:
        warn(f"{problem}. No rule can predict them, so they are not scored.")
    rules = [name for name in [*BUILT_IN, *extra] if all(name in s.errors for s in scores)]
    if "least squares" not in rules:
        warn(
            "Some fold has as many independent columns as training rows, so the rules that rest "
            'on least squares are left out. Use fewer terms, or order="pca", to include them.'
        )
    by_fold = pd.DataFrame([found.errors for found in scores], columns=rules)
    shares = np.array([found.weight for found in scores])
    rows = sum(found.rows for found in scores)
    return Comparison(by_fold.rename_axis("fold"), shares / shares.sum(), rows)
