"""What s(.) and na_action="impute" make of each column. They need a look at the rows first."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from amreg.core.distribution import Distribution
from amreg.data.columns import Categories, Column, Kind, absent, take
from amreg.data.table import Table
from amreg.errors import AmregError, listing
from amreg.formula.imputing import add_counts, level_counts
from amreg.formula.row_numbers import numbers_the_rows
from amreg.formula.sizes import curve_size

_FEWEST_FOR_A_CURVE = 5
_MOST_PLAIN_LEVELS = 30
AS_GROUP = -1  # in place of a curve's k


@dataclass(frozen=True)
class Written:
    """What goes with a formula that fit_series wrote."""

    asked: str  # the user's own
    names: dict[str, str]  # short ones, by the text of a variable, the response or a group term
    facts: dict[str, str]  # the model in plain words, by topic
    levels: dict[str, list[str]]  # those that each categorical predictor had, by its key
    # The season by which a forecast bridges gaps; 0 for none. Up to release 0.3.0 it bridged none.
    season: int | None
    usual: list[float]  # of several series: the median scaled change in each period of that season


@dataclass(frozen=True)
class Plan:
    """The terms that the formula's text leaves to the data. A stored model keeps them."""

    swept: dict[str, int] = field(default_factory=dict)  # by s(.): a curve's k, or 0 if plain
    fills: dict[str, float | str] | None = None  # what stands in for a gap; None unless imputing
    gaps: list[str] = field(default_factory=list)  # the columns that get an indicator
    series: Written | None = None
    unquoted: bool = False  # as up to release 0.3.0, implied terms lose their names' backticks


@dataclass(frozen=True)
class Seen:
    """A column on the rows that have a response."""

    kind: Kind
    rows: int
    numbers: Distribution
    levels: Counter[str]
    missing: int

    @classmethod
    def of(cls, column: Column, used: np.ndarray) -> "Seen":
        gaps = absent(column, len(used))
        numbers = np.zeros(0)
        levels = Counter[str]()
        if isinstance(column, Categories):
            # Adding to a Counter drops the levels that no such row has.
            levels += level_counts(take(column, np.flatnonzero(used & ~gaps)))
        else:
            numbers = column.values[used & ~gaps]
        found = Distribution.of(numbers)
        return cls(column.kind, int(used.sum()), found, levels, int((used & gaps).sum()))

    @classmethod
    def merge(cls, parts: Sequence["Seen"]) -> "Seen":
        levels = add_counts([part.levels for part in parts])
        kind = next((part.kind for part in parts if part.kind != "empty"), parts[0].kind)
        numbers = Distribution.merge([part.numbers for part in parts])
        rows = sum(part.rows for part in parts)
        return cls(kind, rows, numbers, levels, sum(part.missing for part in parts))

    @property
    def distinct(self) -> int:
        return len(self.levels) + len(self.numbers.values)


# What looks at some columns, on the rows in which some others are not missing.
Look = Callable[[list[str], list[str]], dict[str, Seen]]


def look(table: Table, names: list[str], response: list[str]) -> dict[str, Seen]:
    used = np.ones(table.n, dtype=bool)
    for column in table.read(response).values():
        used &= ~absent(column, table.n)
    return {name: Seen.of(column, used) for name, column in table.read(names).items()}


def sweep(seen: dict[str, Seen]) -> tuple[dict[str, int], list[str]]:
    """What s(.) makes of these columns, and a warning that names any that it leaves out."""
    reasons = {name: _reason(name, own) for name, own in seen.items()}
    kept = [name for name in seen if not reasons[name]]
    left = listing((f"{name!r} ({why})" for name, why in reasons.items() if why), quote=False)
    if not kept:
        raise AmregError(f"s(.) finds no column to use. It leaves out {left}. Name the terms.")
    curves = {name for name in kept if len(seen[name].numbers.values) >= _FEWEST_FOR_A_CURVE}
    k = curve_size(seen[kept[0]].rows, len(curves))
    warning = f"s(.) leaves out {left}. To use such a column, write it as a term."
    unordered = (name for name in kept if seen[name].kind != "ordered")
    groups = {name: AS_GROUP for name in unordered if len(seen[name].levels) > _MOST_PLAIN_LEVELS}
    sizes = {name: k * (name in curves) for name in kept}
    return sizes | groups, [warning] * (len(kept) < len(seen))


def _reason(name: str, seen: Seen) -> str:
    if seen.distinct < 2:
        return "constant" if seen.distinct else "empty"
    present = seen.rows - seen.missing
    if len(seen.levels) >= 10 and 2 * len(seen.levels) > present:
        return "an identifier"
    if seen.kind == "number" and numbers_the_rows(name, seen.numbers):
        return "row numbers or an identifier"
    return ""


def fill_of(seen: Seen) -> float | str:
    """A number's median, or the commonest level."""
    if seen.levels:
        return min(seen.levels, key=lambda level: (-seen.levels[level], level))
    return seen.numbers.median if seen.distinct else 0.0
