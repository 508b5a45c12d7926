"""The functions that a formula may call. Each takes its `Site`, then the call's arguments."""

import numpy as np

from amreg.formula.functions import (
    bins,
    components,
    contrasts,
    cycles,
    factors,
    lags,
    numeric,
    powers,
    smooths,
    splines,
    summaries,
    words,
)
from amreg.formula.values import Constant, Function

# Terms that make a chain of their own, and so must stand alone.
CHAINS: dict[str, Function] = {"s": smooths.s, "pca": components.pca, "words": words.words}
# Built in after release 0.1.0. A function of the user's with such a name keeps its meaning.
NEWER = {*CHAINS, "lag", "diff", "cbind", "cr", "cc", "Diff", "SAS", "contr.diff", "contr.SAS"}
LAGS = tuple(lags.FUNCTIONS)
FUNCTIONS: dict[str, Function] = {
    **CHAINS,
    **numeric.FUNCTIONS,
    **summaries.FUNCTIONS,
    **factors.FUNCTIONS,
    **contrasts.FUNCTIONS,
    **bins.FUNCTIONS,
    **lags.FUNCTIONS,
    "poly": powers.poly,
    "fourier": cycles.fourier,
    **splines.FUNCTIONS,
}
# What may follow a dot, as in x.mean().
METHODS = ("abs", "clip", "isin", "isna", "max", "mean", "median", "min", "quantile", "std",
           "sum", "var")  # fmt: skip
CONSTANTS: dict[str, Constant] = {
    **dict.fromkeys(["TRUE", "True", "T"], True),
    **dict.fromkeys(["FALSE", "False", "F"], False),
    **dict.fromkeys(["NULL", "None"], None),
    **dict.fromkeys(["NA", "np.nan"], np.nan),
    **dict.fromkeys(["Inf", "np.inf"], np.inf),
    **dict.fromkeys(["pi", "np.pi"], np.pi),
    "np.e": np.e,
    **contrasts.CONTRASTS,
}
