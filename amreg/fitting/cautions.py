"""Warnings about an estimate."""

from collections.abc import Hashable, Iterator

import numpy as np

from amreg.core.estimate import Estimate
from amreg.core.factorising.factored import Factored
from amreg.core.families.search import Outcomes
from amreg.core.layout import Layout
from amreg.core.matrix import Array, norms
from amreg.design.spec import Spec
from amreg.errors import listing

PAIRS_UNCONVERGED = (
    "The fit of the pairs did not converge, so it may shrink them too much or too little. Judge it "
    "by amreg.compare, or leave out interactions=True."
)
THETA_UNSETTLED = (
    "The search for theta did not settle, so theta and the intervals are rough. Give a theta, as "
    'in family="negbinomial(theta=2)", or use family="quasipoisson".'
)
_UNCONVERGED: dict[Hashable, str] = {
    "shrunk": "The reweighting did not converge, so the fit cannot be trusted. Look for extreme "
    "values among the predictors or in the offset, or use fewer unshrunk terms.",
    "null": "The fit of the mean alone did not converge, so the null deviance cannot be trusted. "
    "Look for extreme values in the offset.",
    "unpenalised": "The unpenalised fit did not converge, so its figures are NaN. The shrunk fit "
    "does not depend on it. Pool rare levels, or use fewer columns, if you need those figures.",
}


def cautions(estimate: Estimate) -> Iterator[str]:
    """What the user should hear before trusting a fit that needed no reweighting."""
    ols = estimate.tested if estimate.family.linear else estimate.ols
    shrunk = estimate.directions.shrunk
    closest = estimate if estimate.unfound else ols
    perfect = not estimate.total or (closest is not None and closest.rss == 0)
    if estimate.groups and not estimate.converged:
        yield (
            "The search for the groups' spreads did not converge, so they are rough, and so are "
            "the intervals. The levels may have too few rows or events. Let fewer terms vary, or "
            "pool the levels."
        )
    elif not (estimate.converged or perfect):
        yield (
            "The search for the prior variances did not converge, so the fit may shrink too much "
            "or too little. Check the response for extreme values, and judge it by amreg.compare."
        )
    if estimate.sigma2_known:
        return
    if not estimate.total:
        yield (
            "The response is constant, so there is nothing to explain: sigma2 is 0 and "
            "R-squared is undefined. Check that it is the right column."
        )
    elif perfect:
        yield (
            "The fit is perfect: the residuals are zero up to rounding, so sigma2 is 0 and the "
            "intervals have no width. Check whether the response is computed from the terms."
        )
    elif estimate.rule.own_chains and _overfitted(estimate):
        yield (
            f"The fit spends {estimate.edf:,.0f} degrees of freedom on {estimate.n:,} rows, and "
            "has more terms than it has rows to spare. So it has probably followed the noise, and "
            "sigma2 is too low. Use fewer terms, or put the columns in pca(), and judge the fit by "
            "amreg.compare."
        )
    elif not estimate.rule.own_chains and ols is not None and ols.d < shrunk:
        yield (
            f"The residual degrees of freedom ({ols.d:,}) are fewer than the shrunk columns "
            f"({shrunk:,}), so sigma2 is biased low and the fit shrinks too little. Use fewer "
            'lags, terms or components, pass a known sigma2=, or use method="decay".'
        )


def _overfitted(estimate: Estimate) -> bool:
    """Each term has its own prior variance, and enough of those can fit any response."""
    spare = estimate.n - estimate.edf
    terms = len(estimate.directions.block_sizes)
    return estimate.edf > 0.6 * estimate.n and terms > max(spare, estimate.n / 4)


def reweighting(spec: Spec, layout: Layout, first: Factored, ends: Outcomes) -> Iterator[str]:
    """Say which of a family's fits did not converge, or have no finite answer."""
    for name, outcome in ends.items():
        if name in _UNCONVERGED and not outcome.converged:
            yield _UNCONVERGED[name]
    if (runaway := ends["shrunk"].runaway) is not None:
        yield from _separation(spec, layout, first, runaway)


def _separation(spec: Spec, layout: Layout, first: Factored, runaway: Array) -> Iterator[str]:
    """Name the unshrunk terms whose coefficients have no finite best value."""
    columns = layout.order[int(layout.intercept) : layout.free]
    spread = norms(first.triangle.r[int(layout.intercept) :, first.positions_of(columns)])
    sizes = np.abs(runaway[columns]) * spread
    terms = np.unique(layout.term_of[columns[sizes > 0.01 * sizes.max(initial=0)]])
    if len(terms):
        yield (
            f"Perfect separation by {listing((spec.columns.terms[at] for at in terms), 5)}: "
            "some rows are predicted with certainty, so an unshrunk coefficient has no finite "
            "best value, and its estimate and standard error mean nothing. Take such a term out "
            "of unshrunk=."
        )
