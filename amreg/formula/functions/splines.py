"""B-splines and natural cubic splines, with the bases and the extrapolation of R's."""

import numpy as np
from scipy.interpolate import BSpline

from amreg.core.matrix import Array
from amreg.data.columns import Numbers, as_vector
from amreg.errors import AmregError, count
from amreg.formula.state import Site
from amreg.formula.statistics import MOMENTS, quantiles
from amreg.formula.values import Function, Value, flag, numbers, whole
from amreg.limits import check_room

_MAX_DF = 5000


def _bs(
    site: Site,
    x: Value,
    df: Value = None,
    knots: Value = None,
    degree: Value = 3,
    intercept: Value = False,
    Boundary_knots: Value = None,
) -> Numbers:
    column, degree = as_vector(x), whole(degree, "degree", 1, 20)
    first = 0 if flag(intercept, "intercept") else 1
    t = _knots(site, column, df, knots, Boundary_knots, degree, degree + 1 - first)
    if outside := int(((column.values < t[0]) | (column.values > t[-1])).sum()):
        site.warn(
            "outside",
            f"{column.name} lies beyond the boundary knots, {t[0]:g} to {t[-1]:g}, in "
            "{rows}. The end polynomials are extended, which can go far "
            "astray; ns() extends a straight line.",
            outside,
        )
    spline = BSpline(t, np.eye(len(t) - degree - 1)[:, first:], degree)
    return _columns(spline(column.values), column)


def _ns(
    site: Site,
    x: Value,
    df: Value = None,
    knots: Value = None,
    intercept: Value = False,
    Boundary_knots: Value = None,
) -> Numbers:
    column = as_vector(x)
    first = 0 if flag(intercept, "intercept") else 1
    t = _knots(site, column, df, knots, Boundary_knots, 3, 2 - first)
    splines = np.eye(len(t) - 4)[:, first:]
    curvature = BSpline(t, splines, 3)(t[[0, -1]], nu=2)
    natural = BSpline(t, splines @ np.linalg.qr(curvature.T, mode="complete")[0][:, 2:], 3)
    inside = np.clip(column.values, t[0], t[-1])
    values, beyond = natural(inside), np.flatnonzero(inside != column.values)
    values[beyond] += (column.values - inside)[beyond, None] * natural(inside[beyond], nu=1)
    return _columns(values, column)


def _knots(
    site: Site, column: Numbers, df: Value, knots: Value, boundary: Value, degree: int, least: int
) -> Array:
    """The full knot sequence. `least` is the number of columns with no inner knots."""
    if boundary is None:
        moments = site.learn(MOMENTS, column)
        boundary = moments["min"], moments["max"]
    ends = sorted(numbers(boundary, "Boundary.knots"))
    if len(ends) != 2 or not 0 < ends[1] - ends[0] < np.inf:
        raise AmregError(f"a spline needs two distinct boundary knots, not {ends}.")
    inner: list[float] = []
    if knots is not None:
        inner = sorted(numbers(knots, "knots"))
        if len(inner) > _MAX_DF or not all(ends[0] <= knot <= ends[1] for knot in inner):
            raise AmregError(
                f"give at most {_MAX_DF:,} knots, between {ends[0]:g} and {ends[1]:g}, or widen "
                "Boundary.knots."
            )
    elif df is not None and (wanted := whole(df, "df", least, _MAX_DF) - least):
        inner = site.learn(quantiles(np.linspace(0, 1, wanted + 2)[1:-1].tolist(), ends), column)
    usable = [knot for knot in inner if ends[0] < knot < ends[1]]
    if len(usable) < len(inner) and not site.replaying:
        site.warn(
            "knots",
            f"{count(len(inner) - len(usable), 'knot')} fell on the boundary and added nothing, "
            "so the basis is that much smaller. Lower df, or give knots.",
        )
    check_room(len(column.values), len(usable) + degree + 1)
    return np.array([ends[0]] * (degree + 1) + usable + [ends[1]] * (degree + 1))


def _columns(values: Array, column: Numbers) -> Numbers:
    labels = tuple(str(position + 1) for position in range(values.shape[1]))
    return Numbers(values, column.missing, labels=labels)


FUNCTIONS: dict[str, Function] = {"bs": _bs, "ns": _ns}
