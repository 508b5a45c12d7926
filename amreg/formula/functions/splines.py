"""B-splines and natural cubic splines, as in R; and formulaic's cubic regression splines."""

import numpy as np
from formulaic.transforms.cubic_spline import cubic_spline
from scipy.interpolate import BSpline

from amreg.core.linalg.matrix import Array
from amreg.data.columns import Numbers, as_vector
from amreg.errors import AmregError, check_choice, count
from amreg.formula.state import MOMENTS, Site, Statistic, quantiles
from amreg.formula.values import Function, TermKind, Value, flag, number, numbers, whole
from amreg.limits import check_room

_MAX_DF = 5000


@TermKind(listed=False)
def _bs(
    site: Site,
    x: Value,
    df: Value = None,
    knots: Value = None,
    degree: Value = 3,
    intercept: Value = False,
    Boundary_knots: Value = None,
    *,
    include_intercept: Value = None,
    lower_bound: Value = None,
    upper_bound: Value = None,
) -> Numbers:
    """A B-spline basis, as in R. Its columns are shrunk together, by one factor.

    Parameters
    ----------
    x
        A numeric column. Beyond the boundary knots the end polynomials go on, with a warning.
    df
        The number of columns. The inner knots are then put at quantiles of x.
    knots
        The inner knots, as an alternative to `df`.
    degree
        The degree of the polynomial pieces.
    intercept
        Whether the basis includes the constant.
    Boundary_knots
        The two outer knots. By default they are the smallest and largest values of x.
    include_intercept, lower_bound, upper_bound
        This is formulaic's spelling of the intercept or of a boundary knot.
    """
    intercept = intercept if include_intercept is None else include_intercept
    if lower_bound is not None or upper_bound is not None:
        Boundary_knots = _bounds(site, as_vector(x), lower_bound, upper_bound)
    column = as_vector(x)
    degree = whole(degree, "degree", 1, 20)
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


@TermKind(listed=False)
def _ns(
    site: Site,
    x: Value,
    df: Value = None,
    knots: Value = None,
    intercept: Value = False,
    Boundary_knots: Value = None,
) -> Numbers:
    """A natural cubic spline basis, as in R, which is a straight line beyond its boundary knots.

    Parameters
    ----------
    x, df, knots, intercept, Boundary_knots
        As for `bs`.
    """
    column = as_vector(x)
    first = 0 if flag(intercept, "intercept") else 1
    t = _knots(site, column, df, knots, Boundary_knots, 3, 2 - first)
    splines = np.eye(len(t) - 4)[:, first:]
    curvature = BSpline(t, splines, 3)(t[[0, -1]], nu=2)
    natural = BSpline(t, splines @ np.linalg.qr(curvature.T, mode="complete")[0][:, 2:], 3)
    inside = np.clip(column.values, t[0], t[-1])
    values = natural(inside)
    beyond = np.flatnonzero(inside != column.values)
    values[beyond] += (column.values - inside)[beyond, None] * natural(inside[beyond], nu=1)
    return _columns(values, column)


def _bounds(site: Site, column: Numbers, lower: Value, upper: Value) -> tuple[float, float]:
    """formulaic's spelling of the boundary knots, each of which is by default an extreme."""
    return (
        site.learn(MOMENTS, column)["min"] if lower is None else number(lower, "lower_bound"),
        site.learn(MOMENTS, column)["max"] if upper is None else number(upper, "upper_bound"),
    )


def _cubic(cyclic: bool) -> Function:
    @TermKind(listed=False)
    def spline(
        site: Site,
        x: Value,
        df: Value = None,
        knots: Value = None,
        lower_bound: Value = None,
        upper_bound: Value = None,
        constraints: Value = None,
    ) -> Numbers:
        """A cubic regression spline basis, as in formulaic. `cr` is natural, and `cc` is cyclic.

        Parameters
        ----------
        x, df, knots, lower_bound, upper_bound
            As for `bs`.
        constraints
            With "center", the basis is made to sum to zero over the training rows.
        """
        column = as_vector(x)
        check_choice("constraints", constraints, (None, "center"))
        low, high = _bounds(site, column, lower_bound, upper_bound)
        options = {
            "df": None if df is None else whole(df, "df", 1, _MAX_DF),
            "knots": None if knots is None else numbers(knots, "knots"),
            "lower_bound": low,
            "upper_bound": high,
            "constraints": constraints,
            "cyclic": cyclic,
        }
        if not -np.inf < low < high < np.inf:
            raise AmregError(f"a spline needs two distinct boundary knots, not {low} and {high}.")
        check_room(len(column.values), int(number(df or 0)))

        def learn(values: Array) -> dict[str, object]:
            state: dict[str, object] = {}
            try:
                cubic_spline(values, **options, _state=state)
            except ValueError as error:
                raise AmregError(f"{str(error).rstrip('.')}. Change df or the knots.") from error
            fixed = state["constraints"]
            return {"knots": state["knots"], "constraints": np.asarray(fixed).tolist()}

        learnt = site.learn(Statistic("cubic", np.asarray, None, learn), column)
        fixed = None if learnt["constraints"] is None else np.array(learnt["constraints"])
        known = np.isfinite(column.values)
        at = np.append(np.where(known, column.values, low), low)  # never empty
        basis = cubic_spline(at, **options, _state=learnt | {"constraints": fixed})
        values = np.column_stack(list(basis.values()))[:-1]
        return _columns(np.where(known[:, None], values, np.nan), column)

    return spline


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


FUNCTIONS: dict[str, Function] = {"bs": _bs, "ns": _ns, "cr": _cubic(False), "cc": _cubic(True)}
