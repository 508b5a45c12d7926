"""Earlier values of a column: lags(), lag() and diff()."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from amreg.data.columns import Categories, Column, Numbers, absent, as_vector, single, size
from amreg.errors import AmregError
from amreg.formula.functions.factors import factor
from amreg.formula.operators import known_positions
from amreg.formula.parser import Node
from amreg.formula.state import Site
from amreg.formula.term_kinds import TermKind
from amreg.formula.values import Function, Value, elementwise, number, whole
from amreg.limits import MAX_COLUMNS, check_columns, check_room


@TermKind("lags")
def lags(site: Site, x: Value, k: Value, by: Value = None, fill: Value = None) -> Numbers:
    """Earlier values of a column, the first listed being the most important.

    With ``time=`` they follow the time column, and otherwise the order of the rows.

    Parameters
    ----------
    x
        A column or an expression. A categorical gives its dummies for each lag.
    k
        A number, for the lags 1 to k, or a list such as ``0:4`` or ``c(1, 12)``.
    by
        The column that tells the series of a panel apart.
    fill
        A number to stand in for a lag that is missing or lies before the series starts, so that
        its row is kept. 0 suits the lags of a change.
    """
    wanted = lag_list(k)
    if fill is not None and isinstance(x, Categories):
        raise AmregError(f"fill is for numbers, and {x.name!r} is a categorical. Leave it out.")
    levels = site.levels(factor(site, x)) if isinstance(x, Categories) else []
    if isinstance(x, Categories) and len(levels) < 2:
        raise AmregError(f"{x.name!r} has only one level, so it cannot explain anything. Drop it.")
    ends = [f":{level}" for level in levels[1:]] or [""]
    check_columns(len(wanted) * len(ends), "it")
    check_room(size(single(x)), len(wanted) * len(ends))
    earlier = site.past.shift(replace(site, fills=fill is not None), single(x), wanted, by)
    values = np.empty((size(single(x)), len(wanted) * len(ends)), order="F")
    missing = np.zeros(len(values), dtype=bool)
    for at, column in enumerate(earlier):
        span = slice(at * len(ends), (at + 1) * len(ends))
        if isinstance(column, Categories):
            places = known_positions(column, levels)[:, None]
            values[:, span] = np.where(places < 0, np.nan, places == np.arange(1, len(levels)))
        elif fill is not None:
            gaps = absent(column, len(values))
            values[:, at] = np.where(gaps, number(fill, "fill"), column.values)
            continue
        else:
            values[:, span] = column.values[:, None]
        missing |= absent(column, len(values))
    labels = tuple(f"{number}{end}" for number in wanted for end in ends)
    steps = tuple(at // len(ends) for at in range(len(labels)))
    return Numbers(values, missing, labels=labels, steps=steps)


def lag_list(k: Value) -> list[int]:
    """The lags that the k of lags() stands for."""
    if not isinstance(k, tuple):
        return list(range(1, whole(k, "k", 1, MAX_COLUMNS) + 1))
    wanted = [whole(item, "each lag", 0, MAX_COLUMNS) for item in k]
    if not wanted or len(set(wanted)) < len(wanted):
        raise AmregError(f"list each lag once, not {wanted}.")
    return wanted


def lacking_by(calls: Sequence[Node]) -> str | None:
    """What to say if some of these calls of lags(), lag() and diff() have a by=, and some not."""
    given = [(call, by) for call in calls if (by := call.argument("by", 2)) and by.columns]
    bare = [call for call in calls if not any(call is other for other, _ in given)]
    if not (given and bare):
        return None
    call, by = given[0]
    return (
        f"The formula's lags differ in their by=: {call.name}() has by={by.text}, and "
        f"{bare[0].text} does not, so it would run from one series into the next. Write "
        f"{bare[0].text[:-1]}, by={by.text})."
    )


def lag(site: Site, x: Value, k: Value = 1, by: Value = None) -> Column:
    """The value k periods before, as one column that any other call can take.

    Parameters
    ----------
    x
        A column or an expression.
    k
        How many periods to go back.
    by
        The column that tells the series of a panel apart.
    """
    if isinstance(k, tuple):
        raise AmregError("lag takes one number. For several lags write lags(x, 1:3).")
    return next(site.past.shift(site, single(x), [whole(k, "k", 0, MAX_COLUMNS)], by))


def diff(site: Site, x: Value, lag: Value = 1, by: Value = None) -> Numbers:
    """The change since `lag` periods before. On the left of the ~, forecasts undo it.

    Parameters
    ----------
    x
        A column or an expression.
    lag
        How many periods to go back, such as 12 for the change over a year of months.
    by
        The column that tells the series of a panel apart.
    """
    now, before = site.past.shift(site, as_vector(x), [0, whole(lag, "lag", 1, MAX_COLUMNS)], by)
    return elementwise(np.subtract, now, before)


FUNCTIONS: dict[str, Function] = {"lags": lags, "lag": lag, "diff": diff}
