"""The analysis of deviance: an unpenalised fit for each further term, in the order of the fit."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from scipy import special

from amreg.core.factorising.factored import Factored
from amreg.core.families.reweighting import Iteration, least_deviance
from amreg.errors import AmregError
from amreg.fitting import families
from amreg.fitting.ratio_tests import without
from amreg.model.model import Model
from amreg.model.tables.terms import pooled_components, term_table


def anova(model: Model) -> pd.DataFrame:
    """As R's anova of a glm, with the F test if the dispersion is estimated."""
    ols = model.least_squares("anova()")
    source = model.source or model.chunk("anova()")
    terms = term_table(model)[: model.spec.columns.written]
    order = list(map(model.spec.columns.terms.index, terms["term"]))
    pairs = range(len(order), len(model.layout.term_rank))
    if pooled_components(model):  # they come in together, after any unshrunk terms
        free = np.count_nonzero(model.layout.term_rank == 0)
        mixed = np.minimum(np.arange(len(order)), free)
        terms = terms.groupby(mixed).agg({"term": "first", "size": "sum", "edf": "sum"})
        terms.loc[free, "term"] = "principal components"
    steps = {at: without(model, (*order[at:], *pairs)) for at in range(1, len(terms))}
    fits: dict[Hashable, Iteration] = {
        at: least_deviance(coordinates, ols.dispersion) for at, coordinates in steps.items()
    }
    ends = families.run(fits, source, model.layout, model.family)
    if not all(end.converged for end in ends.values()):
        raise AmregError(
            "anova() needs a fit for each term, and one did not converge. Use terms()."
        )
    ranks = [
        Factored(steps[at], ends[at].working.triangle).least_squares().basis.rank for at in steps
    ]
    df = np.diff([int(model.layout.intercept), *ranks, ols.basis.rank])[: len(terms)]
    left = [model.estimate.total, *(ends[at].working.deviance for at in steps), ols.deviance]
    fall = np.maximum(-np.diff(np.array(left))[: len(terms)], 0)
    table = pd.DataFrame({"df": df, "deviance": fall}, index=list(terms["term"]))
    if ols.dispersion:
        table["PR(>Chi)"] = special.chdtrc(df, fall)
    else:
        table["F"] = table["deviance"] / table["df"] / ols.sigma2
        table["PR(>F)"] = special.fdtrc(df, ols.d, table["F"])
    table["factor"] = (terms["edf"] / terms["size"]).to_numpy()
    rest = pd.DataFrame({"df": [ols.d], "deviance": [ols.deviance]}, index=["Residual"])
    return pd.concat([table[df > 0], rest])
