"""Warnings about an estimate."""

from collections.abc import Iterator

from amreg.core.estimate import Estimate


def cautions(estimate: Estimate) -> Iterator[str]:
    """What the user should hear before trusting it."""
    ols, shrunk = estimate.ols, estimate.directions.shrunk
    perfect = not estimate.total or (ols is not None and ols.rss == 0)
    if not (estimate.converged or perfect):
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
    elif estimate.rule != "decay" and ols is not None and ols.d < shrunk:
        yield (
            f"The residual degrees of freedom ({ols.d:,}) are fewer than the shrunk columns "
            f"({shrunk:,}), so sigma2 is biased low and the fit shrinks too little. Use fewer "
            'terms or components, pass a known sigma2=, or use method="decay".'
        )
