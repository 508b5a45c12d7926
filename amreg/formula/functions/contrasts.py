"""C(), and the contrasts that it takes."""

from collections.abc import Callable
from dataclasses import replace

from amreg.data.columns import Categories
from amreg.errors import AmregError, listing
from amreg.formula.functions.factors import factor, put_first
from amreg.formula.state import Site
from amreg.formula.values import Contrast, Function, Value

CONTRASTS = {
    spelling: Contrast(name)
    for name in ("treatment", "sum", "helmert", "poly")
    for spelling in (f"contr.{name}", name.title())
}


def _contrast(spelling: str, name: str) -> Callable[..., Contrast]:
    def plain(site: Site, n: Value = None) -> Contrast:
        return Contrast(name, size=n)

    def r_treatment(site: Site, n: Value = None, base: Value = None) -> Contrast:
        if isinstance(n, str) and base is None:  # formulaic's spelling
            return Contrast(name, n)
        return Contrast(name, base, True, n)

    def treatment(site: Site, reference: Value = None) -> Contrast:
        return Contrast(name, reference)

    if name != "treatment":
        return plain
    return treatment if spelling == "Treatment" else r_treatment


def _coded(
    site: Site, x: Value, contrasts: Value = None, *, levels: Value = None, base: Value = None
) -> Categories:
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
    if contrasts.reference is not None:
        column = put_first(site, column, contrasts.reference, by_position=contrasts.by_position)
    return replace(column, contrast=contrasts.name)


FUNCTIONS: dict[str, Function] = {
    **{spelling: _contrast(spelling, contrast.name) for spelling, contrast in CONTRASTS.items()},
    "C": _coded,
}
