"""Catch text columns that are not the categories they would be taken for."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator

from amreg.data.columns import are_dates, offender
from amreg.data.names import spell
from amreg.errors import AmregError, listing

_NUMBER = re.compile(r"[-+−(]?\s?[$€£¥]?\s?[-+]?[.,]?\d[\d,.'\s]*([eE][-+]?\d+)?\s?[%$€£]?\)?")
_TOTALS = {"total", "totals", "subtotal", "grand total"}
_MISSING = {"", "-", "--", ".", "?", "na", "n/a", "#n/a", "<na>", "nan", "null"}


def check_not_numbers(name: str, levels: list[str]) -> None:
    """Refuse text in which most distinct values are numbers."""
    real = [level.strip() for level in levels if level.strip().casefold() not in _MISSING]
    if 2 * sum(_NUMBER.fullmatch(level) is not None for level in real) > len(real):
        raise AmregError(
            f"Column {name!r} holds numbers as text, such as {offender(levels)!r}, and would get "
            "one dummy for each value. Either convert it (pandas.to_numeric, or read_csv's "
            f"decimal=, thousands= and na_values=), or write factor({spell(name)}) if these are "
            "categories."
        )


def doubts(name: str, levels: list[str], rows: int, *, text: bool) -> Iterator[str]:
    """Warnings about a categorical's levels. `text` if nobody declared it categorical."""
    alike = defaultdict(list)
    joined = "".join(levels)
    for level in () if joined.isascii() and joined.isdigit() else levels:
        alike[" ".join(unicodedata.normalize("NFKC", level).split()).casefold().rstrip(".")].append(
            level
        )
    if twins := next((group for group in alike.values() if len(group) > 1), None):
        what = "case or padding"
        remedy = ".str.strip().str.lower()"
        if len({" ".join(twin.split()).casefold() for twin in twins}) > 1:
            what = "Unicode form or a final stop"
            remedy = ".str.normalize('NFKC').str.strip('.')"
        yield (
            f"{name!r} has levels that differ only in {what}: {listing(twins)}. They are fitted "
            f"apart; if they are one, clean them with {remedy}."
        )
    if not text:
        return
    if are_dates(levels):
        yield (
            f"{name!r} holds dates as text, such as {levels[0]!r}, and gets one dummy for each. "
            f"Convert it with pandas.to_datetime, or write factor({spell(name)}) if that is meant."
        )
    elif len(levels) >= 10 and 2 * len(levels) > rows:
        yield (
            f"{name!r} has {len(levels):,} different values in {rows:,} rows and looks like an "
            f"identifier. Leave it out, write (1 | {spell(name)}) if it marks groups, or write "
            f"factor({spell(name)}) for a dummy each."
        )
    if totals := [level for level in levels if level.strip().casefold() in _TOTALS]:
        yield (
            f"{name!r} has the value {totals[0]!r}. If that is a row of sums, drop it; if not, "
            f"write factor({spell(name)})."
        )
    if blanks := [level for level in levels if level.strip().casefold() in _MISSING]:
        yield (
            f"{name!r} has the value {blanks[0]!r}, which is fitted as a level. If it means "
            f"missing, replace it with NaN; if not, write factor({spell(name)})."
        )
