"""What a formula learns from the training rows, such as a mean or a spline's knots."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from amreg.data.columns import Array, Categories, Column, undefined
from amreg.errors import AmregError, count, listing


@dataclass(frozen=True)
class Statistic:
    """Rows are summarised, summaries merge across partitions, and the last becomes JSON data."""

    name: str
    summarise: Callable[[Any], Any]
    merge: Callable[[Sequence[Any]], Any] | None
    finish: Callable[[Any], Any]
    whole: bool = False  # it is given the column itself, and not its training values


# By key: a statistic, its summary so far, and the text of the call that waits on it.
Pending = dict[str, tuple[Statistic, Any, str]]


class Unlearnt(Exception):
    """An expression cannot go on until all partitions have reported."""


@dataclass
class Memory:
    """The learnt values, and how to come by those that are not there yet."""

    state: dict[str, Any] = field(default_factory=dict)
    mode: str = "learn"  # or "replay", or "partition"
    rows: Array | None = None  # a mask of the rows to learn from, if the others are held out
    pending: Pending = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def learn(self, key: str, text: str, statistic: Statistic, column: Column) -> Any:
        """A statistic of a column's training rows that are not missing."""
        key = f"{statistic.name} {key}"
        if key in self.state:
            return self.state[key]
        if self.mode == "replay":
            raise AmregError("the model does not hold what this term learnt. Fit it again.")
        if self.mode == "learn":
            self.state[key] = statistic.finish(statistic.summarise(self._given(statistic, column)))
            return self.state[key]
        if statistic.merge is None:
            raise AmregError(
                "exact quantiles cannot be found across Dask partitions. Give the numbers "
                "themselves, as in ns(x, knots=c(1, 2)), or compute() the frame first."
            )
        summary = statistic.summarise(self._given(statistic, column))
        self.pending[key] = statistic, statistic.merge([summary]), text
        raise Unlearnt

    def _given(self, statistic: Statistic, column: Column) -> Any:
        if bad := int(undefined(column).sum()):
            raise AmregError(
                f"{column.name} is infinite or undefined in {count(bad, 'row')}. "
                "Correct or remove them, or change the expression."
            )
        if statistic.whole or isinstance(column, Categories):
            return column
        keep = self.rows
        if column.missing is not None:
            keep = ~column.missing if keep is None else keep & ~column.missing
        return column.values if keep is None else column.values[keep]


@dataclass(frozen=True)
class Site:
    """One call in a formula, as the function that it calls sees it."""

    key: str
    text: str
    memory: Memory
    index: Any  # the table's

    def learn(self, statistic: Statistic, column: Column) -> Any:
        """A statistic of the training rows."""
        return self.memory.learn(self.key, self.text, statistic, column)

    def levels(self, column: Categories, *, ranked: bool = False) -> list[str]:
        """The levels that a column had in the fit. `ranked` if the result rests on their order."""
        return self.learn(_RANKED_LEVELS if ranked else _LEVELS, column)

    def warn(self, message: str) -> None:
        """Note something that the user should hear."""
        self.memory.warnings.append(f"In {self.text}: {message}")


def _moments(values: Array) -> list[Any]:
    """The sum is in extended precision, so that the mean does not depend on the partitions."""
    if not len(values):
        return [0, 0.0, 0.0, np.inf, -np.inf]
    n, total = len(values), values.sum(dtype=np.longdouble)
    return [n, total, ((values - float(total / n)) ** 2).sum(), values.min(), values.max()]


def _merge_moments(parts: Sequence[list[Any]]) -> list[Any]:
    n, total, squares, low, high = np.array(parts, dtype=np.longdouble).T
    gaps = total / np.maximum(n, 1) - total.sum() / max(n.sum(), 1)
    return [n.sum(), total.sum(), squares.sum() + n @ gaps**2, low.min(), high.max()]


def _finish_moments(summary: list[Any]) -> dict[str, float]:
    n, total, *rest = summary
    check_some(n)
    names = ("n", "mean", "squares", "min", "max")
    return dict(zip(names, map(float, (n, total / n, *rest)), strict=True))


MOMENTS = Statistic("moments", _moments, _merge_moments, _finish_moments)


def quantiles(probabilities: Sequence[float], within: Sequence[float] | None = None) -> Statistic:
    """R's default quantiles, of the values within the given limits."""

    def finish(values: Array) -> list[float]:
        if within is not None:
            values = values[(values >= within[0]) & (values <= within[1])]
        check_some(len(values))
        return list(np.quantile(values, probabilities).tolist())

    return Statistic("quantiles", np.asarray, None, finish)


def check_some(n: float) -> None:
    """Refuse to learn from no rows."""
    if not n:
        raise AmregError("there are no values to learn from. Check the column's missing values.")


def merge_ranks(parts: Sequence[dict[str, tuple]]) -> dict[str, tuple]:
    """Join the levels that partitions saw. If they rank them differently, names decide."""
    merged: dict[str, tuple] = {}
    for part in parts:
        for level, rank in part.items():
            if merged.setdefault(level, rank) != rank:
                merged[level] = ()
    return merged


def _agree(ranks: dict[str, tuple]) -> bool:
    """Do these ranks put the levels in one order?"""
    return all(ranks.values()) and len(set(ranks.values())) == len(ranks)


def sorted_levels(ranks: dict[str, tuple]) -> list[str]:
    """Levels by rank; or by name, if partitions of the data declared different categories."""
    if _agree(ranks):
        return sorted(ranks, key=ranks.__getitem__)
    try:
        return sorted(ranks, key=float)
    except ValueError:
        return sorted(ranks)


def _ranks(column: Categories) -> dict[str, tuple]:
    return dict(zip(column.levels, column.ranks, strict=True))


def ranked_levels(ranks: dict[str, tuple]) -> list[str]:
    """Levels whose order matters, so that all partitions must agree on it."""
    if not _agree(ranks):
        raise AmregError(
            f"partitions of the data put the levels {listing(ranks)} in different orders. "
            "Give the column one pandas.CategoricalDtype."
        )
    return sorted_levels(ranks)


_LEVELS = Statistic("levels", _ranks, merge_ranks, sorted_levels)
_RANKED_LEVELS = Statistic("levels", _ranks, merge_ranks, ranked_levels)
