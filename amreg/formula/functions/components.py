"""pca(): many columns that are shrunk along their principal components."""

import numpy as np

from amreg.core.components.pca import PCA
from amreg.data.columns import Categories, Numbers, any_missing, offender, size
from amreg.data.names import spell
from amreg.errors import AmregError
from amreg.formula.functions.pretreatment import pretreated
from amreg.formula.state import Site
from amreg.formula.term_kinds import TermKind
from amreg.formula.values import Value, describe, flag, whole


@TermKind("columns", chain=True, listed=False)
def pca(
    site: Site,
    *columns: Value,
    k: Value = None,
    scale: Value = False,
    snv: Value = False,
    deriv: Value = 0,
    window: Value = None,
) -> Numbers:
    """Shrink many numeric columns together, along their principal components.

    Parameters
    ----------
    *columns
        Names, a range ``first:last`` in the frame's order, ``starts_with("x")``,
        ``matches("regex")``, or ``.`` for all that the formula does not use elsewhere. If
        numbered labels were sorted as text, a range goes by their numbers.
    k
        The most components to keep. By default the rule "decay" keeps them all.
    scale
        Whether to give the columns equal spread first. Use it when their units differ.
    snv
        Whether to give each row a mean of 0 and a standard deviation of 1 first. This *standard
        normal variate* removes the scatter from a spectrum.
    deriv
        1 or 2, to take that Savitzky-Golay derivative along each row, after any `snv`. It fits a
        parabola in each window, and takes the columns to be evenly spaced. The edges are those of
        SciPy's ``savgol_filter``. The coefficients belong to the treated columns.
    window
        The odd number of columns in each window. By default it is 7 for 100 columns and 15 for
        700, and the summary gives it. With no `deriv`, a window only smooths.
    """
    found = {column.name: column for column in map(_numeric, columns)}.values()
    if not found:
        raise AmregError("name the columns, as in pca(x1:x100) or pca(.).")
    labels = tuple(
        name
        for column in found
        for name in (
            [f"{column.name}[{end}]" for end in column.labels] if column.labels else [column.name]
        )
    )
    request = PCA(None if k is None else whole(k, "k", 1, 10**9), flag(scale, "scale"))
    values = np.concatenate([column.values.T.ravel() for column in found], dtype=np.float64)
    values = values.reshape(len(labels), size(next(iter(found)))).T
    finite = all(column.finite for column in found)
    spectra = Numbers(
        values,
        any_missing(found),
        finite=finite,
        labels=labels,
        chain_kind=request,
        plain_labels=True,
    )
    return pretreated(site, spectra, snv, deriv, window)


def _numeric(column: Value) -> Numbers:
    if isinstance(column, Numbers) and column.times is None:
        return column
    if not isinstance(column, Numbers | Categories):
        raise AmregError(
            f"{describe(column)} is not a column. Write k= for the components' number."
        )
    held = (
        f"text such as {offender(column.levels)!r}" if isinstance(column, Categories) else "times"
    )
    raise AmregError(
        f"{column.name!r} holds {held}, and components need numbers. Leave it out with "
        f"- {spell(column.name)}, or make it a term of its own with + {spell(column.name)}."
    )
