"""C(), and the contrasts that it takes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from amreg.data.columns import Categories, Column, Rank
from amreg.errors import AmregError, listing
from amreg.formula.functions.factors import factor, put_first
from amreg.formula.state import Site
from amreg.formula.values import Contrast, Function, Value

CONTRASTS = {
    spelling: Contrast(name)
    for name in ("treatment", "sum", "helmert", "poly", "diff", "SAS")
    for spelling in (f"contr.{name}", name[0].upper() + name[1:])
}


def _contrast(spelling: str, name: str) -> Callable[..., Contrast]:
    def check(*given: Value) -> None:
        if column := next((value for value in given if isinstance(value, Column)), None):
            raise AmregError(
                f"{spelling} is a kind of contrast, and takes no column. Write "
                f"C({column.name}, {spelling}) as a term."
            )

    def plain(site: Site, n: Value = None) -> Contrast:
        check(n)
        return Contrast(name, size=n)

    def with_omit(site: Site, n: Value = None, *, omit: Value = None) -> Contrast:
        check(n, omit)
        if isinstance(n, str) and omit is None:  # patsy's spelling
            return Contrast(name, n)
        return Contrast(name, omit, size=n)

    def r_treatment(site: Site, n: Value = None, base: Value = None) -> Contrast:
        check(n, base)
        if isinstance(n, str) and base is None:  # formulaic's spelling
            return Contrast(name, n)
        return Contrast(name, base, True, n)

    def treatment(site: Site, reference: Value = None) -> Contrast:
        check(reference)
        return Contrast(name, reference)

    if name != "treatment":
        return with_omit if name == "sum" else plain
    return treatment if spelling == "Treatment" else r_treatment


def _coded(
    site: Site, x: Value, contrasts: Value = None, *, levels: Value = None, base: Value = None
) -> Categories:
    """Treat a column as a categorical, and choose how its levels are compared.

    Parameters
    ----------
    x
        A column.
    contrasts
        One of ``Treatment('b')``, ``Sum(omit='a')``, ``Helmert``, ``Poly``, ``Diff`` and ``SAS``.
        R's spellings, such as ``contr.sum``, work too.
    levels
        The levels, in the order that you want.
    base
        The reference level for treatment contrasts, by name or by position from 1.
    """
    column = factor(site, x, levels)
    if base is not None and (contrasts is None or contrasts is CONTRASTS["contr.treatment"]):
        contrasts = Contrast("treatment", base, True)
    elif base is not None:
        raise AmregError("base goes only with plain treatment contrasts. Leave it out.")
    if contrasts is None:
        return column
    if not isinstance(contrasts, Contrast):
        raise AmregError(f"the contrasts must be one of {listing(CONTRASTS, quote=False)}.")
    if contrasts.size is not None and contrasts.size != len(site.levels(column)):
        raise AmregError(
            f"as in R, the contrasts' first argument is the number of levels, which is "
            f"{len(site.levels(column))}. To choose the reference, write Treatment('name')."
        )
    if contrasts.name == "SAS":
        column = put_first(site, column, site.levels(column)[-1], by_position=False)
        return replace(column, contrast="treatment")
    if contrasts.reference is not None and contrasts.name == "sum":
        column = put_first(site, column, contrasts.reference, by_position=False)
        last: list[Rank] = [(np.inf,) if rank == (-1,) else rank for rank in column.ranks]
        column = replace(column, ranks=last)  # sum contrasts leave out the last level
    elif contrasts.reference is not None:
        column = put_first(site, column, contrasts.reference, by_position=contrasts.by_position)
    return replace(column, contrast=contrasts.name)


FUNCTIONS: dict[str, Function] = {
    **{spelling: _contrast(spelling, contrast.name) for spelling, contrast in CONTRASTS.items()},
    "C": _coded,
}
