"""What to write in place of a call that a formula does not have."""

from amreg.core.families.spellings import SURVIVAL
from amreg.errors import AmregError, listing, nearest
from amreg.formula.functions import FUNCTIONS, METHODS
from amreg.formula.parser import Node, Syntax

SEVERAL_RESPONSES = (
    'Fit one response at a time, as in {y: amreg.fit(f"{y} ~ x", data) for y in ["y1", "y2"]}.'
)
# What to write in place of an argument that R's smooths have.
IN_CURVES = {
    **dict.fromkeys(
        ["fx", "df"], "For a fixed number of degrees of freedom write ns(x, 4), in unshrunk=."
    ),
    **dict.fromkeys(["sp", "spar", "id"], "Each curve's smoothness is learnt, so leave it out."),
    **dict.fromkeys(["xt", "pc", "d", "np", "mc"], "Leave it out."),
    "by": "Give each column a curve for each level, as in s(x, by=g) + s(z, by=g) + ti(x, z).",
    "ncomp": "There is no number of components to choose, so leave it out.",
}
_UNSUPPORTED = {
    **dict.fromkeys(
        ["L", "Lag", "shift", "lagged"],
        "For the row before write lag(x, 1), and for several lags(x, k).",
    ),
    "lag": "Write lag(x, 1).",
    **dict.fromkeys(
        ["d", "D", "diff", "np.diff"], "For the change since the row before write diff(x)."
    ),
    "astype": "Write factor(x) for categories, or as.numeric(x) for numbers.",
    **dict.fromkeys(["str", "pd.Categorical", "pd.get_dummies"], "Write factor(x)."),
    **dict.fromkeys(["int", "float", "pd.to_numeric"], "Write as.numeric(x), or as.integer(x)."),
    **dict.fromkeys(["fillna", "np.nan_to_num", "coalesce"], "Write ifelse(is.na(x), 0, x)."),
    **dict.fromkeys(["pd.cut", "np.digitize"], "Write cut(x, c(0, 10, 20)), or cut(x, 3)."),
    **dict.fromkeys(
        ["pd.qcut", "ntile"], "Write cut(x, quantile(x), include.lowest=TRUE) for quartiles."
    ),
    **dict.fromkeys(["paste", "paste0"], "For combinations of levels write interaction(a, b)."),
    **dict.fromkeys(
        ["rank", "cumsum", "np.cumsum", "rolling"],
        "It depends on the other rows, so add it to the data first, as in "
        "data.assign(r=data.x.rank()).",
    ),
    **dict.fromkeys(
        ["map", "apply", "replace"], "Write ifelse(), or call your own function: f(x)."
    ),
    **dict.fromkeys(["notna", "notnull", "isnull"], "Write is.na(x), or !is.na(x) inside I()."),
    "between": "Write I(x >= 1 & x <= 2).",
    "pct_change": "Write I(diff(x) / lag(x)), or diff(log(x)).",
    **dict.fromkeys(["cs", "rcs", "lo"], "For a smooth curve use s(x)."),
    "t2": "For a surface use te(x, z).",
    "unclass": "For the numbers of a categorical's levels write as.numeric(factor(g)).",
    **dict.fromkeys(["starts_with", "matches"], "It selects columns inside pca()."),
    "Error": "Write a group term, as in (1 | g).",
    "Surv": SURVIVAL,
    "mvbind": SEVERAL_RESPONSES,
    "strata": "Add the group as a term, as in factor(g).",
}


def not_callable(node: Node, name: str) -> AmregError:
    """The error for a call of an unknown function or method."""
    name = name.replace("pandas.", "pd.")
    if name in _UNSUPPORTED:
        return AmregError(f"{node.text} is not supported. {_UNSUPPORTED[name]}")
    if node.kind is Syntax.METHOD:
        return AmregError(f"{node.text} is not supported. The methods are {listing(METHODS, 20)}.")
    return AmregError(
        f"{name!r} is not a function that a formula can call.{nearest(name, FUNCTIONS)} "
        "To use your own, pass it under a plain name: context={'f': f}."
    )
