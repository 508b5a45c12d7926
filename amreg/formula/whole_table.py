"""What s(.) and na_action="impute" make of each column. They need a look at the rows first."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from amreg.core.distribution import Distribution
from amreg.data import text_checks
from amreg.data.columns import Categories, Column, Kind, absent, take
from amreg.data.names import spell
from amreg.data.table import Table
from amreg.data.times import spell_dates
from amreg.errors import AmregError, listing
from amreg.formula.imputing import add_counts, has_level_for_gaps, level_counts
from amreg.formula.row_numbers import counts_from_one, named_as_identifier, numbers_the_rows
from amreg.formula.sizes import curve_size
from amreg.limits import check_columns, check_memory

_FEWEST_FOR_A_CURVE = 5
_MOST_PLAIN_LEVELS = 30
_MOST_STRAYS = 3
_CONVERT = {"dates": "pandas.to_datetime", "numbers": "pandas.to_numeric"}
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
    levels_off: bool = True  # the curves of s(.) do; up to that release they went straight on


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


def sweep(seen: dict[str, Seen], impute: bool) -> tuple[Plan, list[str]]:
    """What s(.) makes of these columns, and its warnings. The plan has no fills yet."""
    # With gaps imputed, a column of one value and blanks tells two kinds of row apart.
    marks = {name for name, own in seen.items() if impute and own.distinct == 1 and own.missing}
    reasons = {name: _reason(name, own) for name, own in seen.items() if name not in marks}
    left = listing((f"{name!r} ({why})" for name, why in reasons.items() if why), quote=False)
    kept = [name for name in seen if not reasons.get(name)]
    if not kept:
        raise AmregError(f"s(.) finds no column to use. It leaves out {left}. Name the terms.")
    curves = {name for name in kept if len(seen[name].numbers.values) >= _FEWEST_FOR_A_CURVE}
    k = curve_size(seen[kept[0]].rows, len(curves))
    _check_size(len(kept), [min(k, seen[name].distinct - 1) for name in curves])
    gaps = [name for name in kept if name in marks and not has_level_for_gaps(seen[name].kind)]
    swept = {name: k * (name in curves) for name in kept if name not in gaps}
    for name in swept:
        if seen[name].kind != "ordered" and len(seen[name].levels) > _MOST_PLAIN_LEVELS:
            swept[name] = AS_GROUP
    warnings = [doubt for name in swept if (doubt := _doubt(name, seen[name], swept[name]))]
    if len(kept) < len(seen):
        warnings.insert(0, f"s(.) leaves out {left}. To use such a column, write it as a term.")
    return Plan(swept, gaps=gaps), warnings


def _check_size(terms: int, curves: list[int]) -> None:
    """Refuse before any curve is built."""
    columns = terms - len(curves) + sum(curves)
    check_columns(columns, "s(.)")
    check_memory(3.0 * columns**2, f"s(.) with {columns:,} columns", "Put many of them in pca().")


def _reason(name: str, seen: Seen) -> str:
    """Why a column is left out, if it is. Numbers that a few cells have made text are refused."""
    if seen.distinct < 2:
        return "constant" if seen.distinct else "empty"
    if seen.kind == "number":
        return "row numbers or an identifier" * numbers_the_rows(name, seen.numbers)
    levels = list(seen.levels)
    present = seen.rows - seen.missing
    unique = len(levels) >= 10 and 2 * len(levels) > present
    if unique and named_as_identifier(name):
        return "an identifier"
    held = _held_as_text(seen)
    if held == "numbers" and not (_are_codes(levels) or text_checks.are_labels(levels, present)):
        raise text_checks.numbers_as_text(name, levels)
    if unique and held:
        return f"{held} as text, such as {levels[0]!r}, which {_CONVERT[held]} can convert"
    return "an identifier" * unique


def _held_as_text(seen: Seen) -> str:
    """Whether a text is really "dates" or "numbers", but for a few cells."""
    levels = list(seen.levels) if seen.kind == "text" else []
    if spell_dates(levels[:100]):
        return "dates"
    few_strays = len(text_checks.strays(levels)) <= max(_MOST_STRAYS, len(levels) / 20)
    return "numbers" * (few_strays and text_checks.are_numbers(levels))


def _are_codes(levels: list[str]) -> bool:
    """Digits alone would have been read as numbers, unless someone meant them as text."""
    return all(map(str.isdigit, levels)) or _has_leading_zeros(levels)


def _has_leading_zeros(levels: list[str]) -> bool:
    return any(level.isdigit() and level[0] == "0" and len(level) > 1 for level in levels)


def _doubt(name: str, seen: Seen, k: int) -> str | None:
    """A warning about a column that is kept."""
    if seen.kind == "number" and counts_from_one(seen.numbers):
        return (
            f"{name!r} may number the rows, and s(.) gives it a curve. If it is no measurement, "
            f"leave it out with - {spell(name)}. If it is one, write s({spell(name)}) as a term."
        )
    held = _held_as_text(seen) if k == AS_GROUP else ""
    if held and not _has_leading_zeros(list(seen.levels)):
        return (
            f"{name!r} holds {held} as text, such as {next(iter(seen.levels))!r}, so s(.) makes it "
            f"a group. Convert it with {_CONVERT[held]}, or write (1 | {spell(name)}) if that is "
            "meant."
        )
    return None


def fill_of(seen: Seen) -> float | str:
    """A number's median, or the commonest level."""
    if seen.levels:
        return min(seen.levels, key=lambda level: (-seen.levels[level], level))
    return seen.numbers.median if seen.distinct else 0.0
