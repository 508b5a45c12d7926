"""te() and ti(): a surface, as the products of two numbers' waves."""

from dataclasses import replace
from functools import partial

import numpy as np

from amreg.core.distribution import Distribution
from amreg.core.matrix import Array
from amreg.core.products.waves import Cosines
from amreg.data.columns import Categories, Numbers, any_missing, as_vector
from amreg.errors import AmregError
from amreg.formula.functions.smooths import is_cyclic
from amreg.formula.state import Site, Statistic
from amreg.formula.term_kinds import TermKind
from amreg.formula.values import Value, whole
from amreg.limits import check_room

_MOST = 40


@TermKind("surface", chain=True, listed=False)
def ti(
    site: Site,
    x: Value,
    z: Value,
    k: Value = 8,
    *,
    size: Value = None,
    bs: Value = "cr",
    m: Value = 2,
) -> Numbers:
    """What two numbers do together, beyond what each does alone.

    Parameters
    ----------
    x, z
        Columns of numbers, dates or durations. Beyond their ranges the surface is level.
    k
        The most waves along each of them, or two numbers, as in ``k=c(6, 12)``.
    size, bs, m
        As for `te`.
    """
    if is_cyclic(bs, m):
        raise AmregError(
            "a surface cannot repeat. Leave out bs=, or write s(x, bs='cc') + s(z) + ti(x, z)."
        )
    if size is not None:
        k = min(np.ceil(whole(size, "k", 1, 10**6) ** 0.5), _MOST)
    if isinstance(x, Categories) or isinstance(z, Categories):
        raise AmregError("a surface needs numbers. For a curve for each level write s(x, by=g).")
    sizes = k if isinstance(k, tuple) and len(k) == 2 else (k, k)
    columns = as_vector(x), as_vector(z)
    if columns[0].name == columns[1].name:
        raise AmregError(f"a surface needs two different columns. Write s({columns[0].name}).")
    first, second = (
        _waves(replace(site, key=f"{at} {site.key}"), columns[at], sizes[at]) for at in (0, 1)
    )
    check_room(len(first), first.shape[1] * second.shape[1])
    i, j = (at.ravel() + 1 for at in np.indices((first.shape[1], second.shape[1])))
    return Numbers(
        first[:, i - 1] * second[:, j - 1],
        any_missing(columns),
        labels=tuple(f"{a}:{b}" for a, b in zip(i, j, strict=True)),
        steps=tuple((i * j - 1).tolist()),
    )


@TermKind("surface", chain=True, listed=False, with_curves=True)
def te(
    site: Site,
    x: Value,
    z: Value,
    k: Value = 8,
    *,
    size: Value = None,
    bs: Value = "cr",
    m: Value = 2,
) -> Numbers:
    """A smooth surface. It is ``s(x) + s(z) + ti(x, z)``, and may also be written ``s(x, z)``.

    Parameters
    ----------
    x, z
        Columns of numbers, dates or durations. Each gets a curve, unless it has one already.
    k
        The most waves along each of them, or two numbers, as in ``k=c(6, 12)``.
    size
        In place of `k`, roughly how many products of waves to have in all. As in mgcv, this is what
        ``k=`` means in ``s(x, z)``.
    bs, m
        As for `s`, except that a surface cannot repeat.
    """
    return ti(site, x, z, k, size=size, bs=bs, m=m)


def _waves(site: Site, column: Numbers, k: Value) -> Array:
    finish = partial(_learn, column.name, whole(k, "k, which counts along each column,", 1, _MOST))
    found = site.learn(Statistic("cosines", Distribution.of, Distribution.merge, finish), column)
    return Cosines(*map(np.array, found)).at(column.values)


def _learn(name: str, k: int, found: Distribution) -> list[list[float]]:
    if len(found.values) < 2:
        raise AmregError(f"{name} has fewer than two distinct values, so no surface. Leave it out.")
    cosines = Cosines.of(found, k)
    return [cosines.points.tolist(), cosines.shares.tolist(), cosines.means.tolist()]
