"""Catch text columns that are not the categories they would be taken for."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from amreg.data.columns import are_dates, offender, parses
from amreg.data.names import spell
from amreg.errors import AmregError, listing

_NUMBER = re.compile(r"[-+−(]?\s?[$€£¥]?\s?[-+]?[.,]?\d[\d,.'\s]*([eE][-+]?\d+)?\s?[%$€£]?\)?")
_FEW = 20
_TOTALS = {"total", "totals", "subtotal", "grand total"}
_MISSING = {"", "-", "--", ".", "?", "na", "n/a", "#n/a", "<na>", "nan", "null"}


def are_numbers(levels: Sequence[str]) -> bool:
    """Are most of these numbers, in any of the ways in which people write them?"""
    real = [level for level in levels if not _is_blank(level)]
    return 2 * len(strays(real)) < len(real)


def strays(levels: Sequence[str]) -> list[str]:
    """Those that are not numbers."""
    return [level for level in levels if not _NUMBER.fullmatch(level.strip())]


def are_labels(levels: Sequence[str], rows: int) -> bool:
    """Are they a few recurring values, some of them words, as 1, 2, 3 and "studio" are?"""
    words = [level for level in strays(levels) if not (_is_blank(level) or level[0] == "#")]
    return bool(words) and len(levels) <= min(_FEW, rows / 2)


def _is_blank(level: str) -> bool:
    return level.strip().casefold() in _MISSING


def check_not_numbers(name: str, levels: list[str], rows: int) -> None:
    """Refuse text in which most distinct values are numbers, unless whole ones serve as labels."""
    whole = all(map(str.isdigit, set(levels).difference(strays(levels))))
    if are_numbers(levels) and not (whole and are_labels(levels, rows)):
        raise numbers_as_text(name, levels)


def numbers_as_text(name: str, levels: Sequence[str]) -> AmregError:
    """The error for such a column, which names a cell that is in the way."""
    return AmregError(
        f"Column {name!r} holds numbers as text, such as {offender(strays(levels) or levels)!r}, "
        "and would get one dummy for each value. Either convert it (pandas.to_numeric, or "
        f"read_csv's decimal=, thousands= and na_values=), or write factor({spell(name)}) if "
        "these are categories."
    )


def plain_form(level: str) -> str:
    """What is left of a level without its case, padding, Unicode form and any final stop."""
    return " ".join(unicodedata.normalize("NFKC", level).split()).casefold().rstrip(".")


def near_miss(new: Iterable[str], known: Iterable[str]) -> tuple[str, str] | None:
    """A new level, and a known one that is the same but for its form, or as a number."""

    def form(level: str) -> str | float:
        return float(level) if parses(level) and len(level) < 16 else plain_form(level)

    forms = {form(level): level for level in known}
    return next(((level, forms[form(level)]) for level in new if form(level) in forms), None)


def doubts(name: str, levels: list[str], rows: int, *, text: bool) -> Iterator[str]:
    """Warnings about a categorical's levels. `text` if nobody declared it categorical."""
    alike = defaultdict(list)
    joined = "".join(levels)
    for level in () if joined.isascii() and joined.isdigit() else levels:
        alike[plain_form(level)].append(level)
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
    if blanks := [level for level in levels if _is_blank(level)]:
        yield (
            f"{name!r} has the value {blanks[0]!r}, which is fitted as a level. If it means "
            f"missing, replace it with NaN; if not, write factor({spell(name)})."
        )
