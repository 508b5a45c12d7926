"""Warnings about an estimate."""

from amreg.core.estimate import Estimate


def cautions(estimate: Estimate, intercept: bool) -> list[str]:
    """Warnings about a estimate."""
    ols = estimate.ols
    shrunk = ols.basis.rank - ols.unshrunk
    if estimate.sigma2_known:
        return []
    if ols.rss == 0:
        if not ols.effects[int(intercept) :].any():
            return [
                "The response is constant, so there is nothing to explain: sigma2 is 0 and "
                "R-squared is undefined. Check that it is the right column."
            ]
        return [
            "The fit is perfect: the residuals are zero up to rounding, so sigma2 is 0 and the "
            "intervals have no width. Check whether the response is computed from the terms."
        ]
    if ols.d < shrunk:
        return [
            f"The residual degrees of freedom ({ols.d:,}) are fewer than the shrunk columns "
            f"({shrunk:,}), so sigma2 is biased low and the fit shrinks too little. Use fewer "
            "terms or components, or pass a known sigma2=."
        ]
    return []
