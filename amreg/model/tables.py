"""A model's tables, as pandas frames."""

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import special

from amreg.core import pav
from amreg.core.basis import LeastSquares
from amreg.core.estimate import origins
from amreg.core.layout import ALL_TERMS
from amreg.core.matrix import Array
from amreg.core.triangle import upper
from amreg.errors import AmregError, check_between, warn
from amreg.model.model import Model


def check_alpha(alpha: float) -> float:
    """Return one less the intervals' coverage."""
    if check_between("alpha", alpha, 0, 1) > 0.5:
        warn(f"alpha={alpha:g} gives {1 - alpha:.0%} intervals. Did you mean {1 - alpha:.3g}?")
    return float(alpha)


def conf_int(model: Model, alpha: float) -> pd.DataFrame:
    """Lower and upper limits for the coefficients."""
    reach = model.covariance("An interval").quantile(1 - check_alpha(alpha)) * model.bse
    limits = {"lower": model.params - reach, "upper": model.params + reach}
    return pd.DataFrame(limits, index=model.spec.columns.names)


def cov_params(model: Model) -> pd.DataFrame:
    """The coefficients' covariance, with NaN for aliased columns."""
    values, aliased = model.covariance("cov_params()").matrix(), model.estimate.aliases.columns
    values[aliased], values[:, aliased] = np.nan, np.nan
    return pd.DataFrame(values, index=model.spec.columns.names, columns=model.spec.columns.names)


def tidy(model: Model, alpha: float = 0.05, columns: Array | None = None) -> pd.DataFrame:
    """A row for each coefficient, or for those of some columns."""
    at = np.arange(len(model.params)) if columns is None else columns
    covariance, level, estimate = (
        model.estimate.covariance,
        1 - check_alpha(alpha),
        model.params[at],
    )
    sd = reach = np.full(len(at), np.nan)
    if covariance is not None:
        sd = model.bse if columns is None else model.standard_errors(at)
        reach = covariance.quantile(level) * sd
    table = {
        "term": [model.spec.columns.names[column] for column in at],
        "estimate": estimate,
        "std.error": sd,
        "conf.low": estimate - reach,
        "conf.high": estimate + reach,
        "ols.estimate": model.ols_params[at],
        "ols.std.error": model.ols_errors(at),
    }
    return pd.DataFrame(table, copy=True)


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


def augment(model: Model) -> pd.DataFrame:
    """The training rows, with fitted values, residuals and leverages."""
    rows = model.need_rows("augment()")
    added = {
        ".fitted": model.family.mean(rows.fitted),
        ".resid": model.residuals("augment()"),
        ".hat": model.leverage,
    }
    data = model.spec.used(rows.data)
    if data is not None and rows.positions is not None:
        data = data.take(rows.positions)
    return with_columns(data, added, rows.index)


def with_columns(
    data: pd.DataFrame | None, added: dict[str, Array], index: pd.Index
) -> pd.DataFrame:
    """A copy of the data with more columns, which replace any of the same name."""
    if data is None:
        return pd.DataFrame(added, index=index, copy=True)
    data = data.copy().drop(columns=[name for name in added if name in data.columns])
    return pd.concat([data.reset_index(drop=True), pd.DataFrame(added)], axis=1).set_axis(index)


def direction_names(model: Model) -> tuple[list[str], list[str]]:
    """The name of each of the estimate's directions, and its term."""
    found = model.estimate.directions
    return _names(model, found.column, found.term, found.position)


def _names(
    model: Model, column: Array, term: Array, position: Array
) -> tuple[list[str], list[str]]:
    columns = model.spec.columns
    terms = [*columns.terms, columns.names[0]]  # the intercept's term is numbered -1
    taken = {terms[at] for at in columns.term_of[column[column >= 0]]}
    clash = any(f"PC{at}" in taken for at in position[column < 0])
    names, owners = [], []
    for own, mixed, at in zip(column.tolist(), term.tolist(), position.tolist(), strict=True):
        if own >= 0:
            names.append(columns.names[own])
            owners.append(terms[columns.term_of[own]])
        elif mixed == ALL_TERMS:
            names.append(f"PC{at} (component)" if clash else f"PC{at}")
            owners.append(names[-1])
        else:
            names.append(f"{terms[mixed]} #{at}")
            owners.append(terms[mixed])
    return names, owners


def components(model: Model) -> pd.DataFrame:
    """A row for each orthonormal direction. Unshrunk ones are in step 0 and block 0."""
    names, terms = direction_names(model)
    shown = ("step", "block", "effect", "prior_variance", "factor")
    table = {"term": terms, **{name: getattr(model.estimate.directions, name) for name in shown}}
    return pd.DataFrame(table, index=pd.Index(names, name="column"), copy=True)


def block_members(model: Model) -> list[list[str]]:
    """Each block's terms. A term that is split among blocks is given by its columns."""
    names, terms = direction_names(model)
    edges = np.cumsum(np.bincount(model.estimate.directions.block))
    spans = [range(start, stop) for start, stop in pairwise(edges)]
    first = {terms[at]: block for block, span in reversed(list(enumerate(spans))) for at in span}
    last = {terms[at]: block for block, span in enumerate(spans) for at in span}
    return [
        list(
            dict.fromkeys(
                terms[at] if first[terms[at]] == last[terms[at]] else names[at] for at in span
            )
        )
        for span in spans
    ]


def blocks(model: Model) -> pd.DataFrame:
    """A row for each block of shrunk directions."""
    found = model.estimate.directions
    sizes = found.block_sizes
    first = np.searchsorted(found.block, np.arange(1, len(sizes) + 1))
    table = {
        "terms": [", ".join(members) for members in block_members(model)],
        "size": sizes,
        "prior_variance": found.prior_variance[first],
        "factor": pav.run_sums(found.factor[found.step > 0], sizes) / sizes
        if model.estimate.rule == "decay"
        else found.factor[first],
    }
    return pd.DataFrame(table, index=pd.RangeIndex(1, len(sizes) + 1, name="block"))


def anova(model: Model) -> pd.DataFrame:
    """Least squares' sequential sums of squares, with each term's mean factor."""
    if not model.gaussian:
        raise AmregError("anova() splits a sum of squares, which this family lacks. Use terms().")
    ols, found = model.least_squares("anova()"), model.estimate.directions
    shrunk = pd.Series(found.factor).groupby(direction_names(model)[1], sort=False).mean()
    owners = pd.Index(_names(model, *origins(ols.basis))[1], dtype=object)
    terms = shrunk.index[shrunk.index.isin(owners)].append(owners.difference(shrunk.index))
    codes = terms.get_indexer(owners)
    together = np.argsort(codes, kind="stable")
    df = np.bincount(codes)
    sum_sq = pav.run_sums(_effects_in_order(ols, together) ** 2, df)
    with np.errstate(divide="ignore", invalid="ignore"):
        f = sum_sq / df / ols.sigma2
    table = pd.DataFrame(
        {
            "df": np.append(df, ols.d),
            "sum_sq": np.append(sum_sq, ols.rss),
            "mean_sq": np.append(sum_sq / df, ols.sigma2),
            "F": np.append(f, np.nan),
            "PR(>F)": np.append(special.fdtrc(df, ols.d, f), np.nan),
            "factor": np.append(shrunk.reindex(terms), np.nan),
        },
        index=[*terms, "Residual"],
    )
    return table.iloc[int(model.spec.columns.intercept) :]


def _effects_in_order(ols: LeastSquares, order: Array) -> Array:
    """Tied bases interleave their columns; a sequential table needs each term's together."""
    if (np.diff(order) > 0).all():
        return ols.effects
    return upper(np.column_stack([ols.basis.r[:, order], ols.effects]))[:, -1]
