"""poly(): polynomials, with a step for each degree."""

import numpy as np

from amreg.data.columns import Column, Numbers, as_vector
from amreg.errors import AmregError
from amreg.formula import polynomial
from amreg.formula.state import Site
from amreg.formula.values import Value, flag, whole
from amreg.limits import MAX_DEGREE, check_room


def poly(site: Site, x: Value, *others: Value, degree: Value = None, raw: Value = False) -> Numbers:
    """Orthogonal polynomials, as in R, with the lowest degree as the most important.

    A polynomial of high degree swings wildly near the ends of the data and beyond them. For a
    curve of unknown shape, use `s`.

    Parameters
    ----------
    x
        A numeric column.
    degree
        The highest power. It can also be given by position, as in ``poly(x, 3)``.
    raw
        Whether to use the plain powers of x in place of orthogonal ones.
    """
    if any(isinstance(other, Column) for other in others):
        raise AmregError("poly takes one column. For several write poly(x, 2) * poly(z, 2).")
    if len(others) + (degree is not None) > 1:
        raise AmregError("give the degree once, and name raw, as in poly(x, 3, raw=TRUE).")
    degree = whole(
        others[0] if others else 1 if degree is None else degree, "degree", 1, MAX_DEGREE
    )
    column = as_vector(x)
    powers = np.arange(1, degree + 1)
    check_room(len(column.values), degree)
    if flag(raw, "raw"):
        values = column.values[:, None] ** powers
    else:
        chain_kind = site.learn(polynomial.statistic(degree), column)
        values = polynomial.evaluate(chain_kind, column.values)
    labels = tuple(map(str, powers.tolist()))
    return Numbers(values, column.missing, labels=labels, steps=tuple(range(degree)))
