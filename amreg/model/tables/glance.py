"""The figures of a whole fit."""


import numpy as np
import pandas as pd

from amreg.model.model import Model


def glance(model: Model) -> pd.DataFrame:
    """One row for the whole fit."""
    estimate, ols = model.estimate, model.estimate.ols
    counts = {
        "rank": estimate.rank,
        "df.residual": estimate.n - estimate.rank,
        "nobs": estimate.n,
        "dropped": model.record.dropped,
    }
    if not model.gaussian:
        unpenalised = np.nan if ols is None or ols.deviance is None else ols.deviance
        row = {
            "deviance": estimate.rss,
            "null.deviance": estimate.total,
            "deviance.explained": estimate.r_squared(estimate.rss),
            "dispersion": estimate.sigma2,
            "edf": estimate.edf,
            "blocks": len(estimate.directions.block_sizes),
            "ols.deviance": unpenalised,
            "ols.deviance.explained": estimate.r_squared(unpenalised),
            "ols.dispersion": ols.sigma2 if ols else np.nan,
        }
        return pd.DataFrame([row | counts])
    row = {
        "r.squared": estimate.r_squared(estimate.rss),
        "sigma": np.sqrt(estimate.sigma2),
        "edf": estimate.edf,
        "risk": estimate.risk,
        "blocks": len(estimate.directions.block_sizes),
        "ols.r.squared": estimate.r_squared(ols.rss) if ols else np.nan,
        "ols.sigma": np.sqrt(ols.sigma2) if ols else np.nan,
        "ols.risk": np.nan if np.isnan(estimate.risk) else estimate.sigma2,
    }
    return pd.DataFrame([row | counts])


def for_maketables(model: Model) -> dict[str, float | None]:
    estimate = model.estimate
    return {
        "N": estimate.n,
        "r2": estimate.r_squared(estimate.rss),
        "rmse": (estimate.rss / estimate.n) ** 0.5 if model.gaussian else None,
        "deviance": estimate.rss,
        "df_resid": estimate.n - estimate.rank,
        "edf": estimate.edf,
    }
