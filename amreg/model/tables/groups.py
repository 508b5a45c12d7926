"""The tables of groups, and of their levels' effects."""

import numpy as np
import pandas as pd

from amreg.core.estimate import Groups
from amreg.errors import AmregError
from amreg.model.model import Model


def _found(model: Model, what: str) -> Groups:
    if model.estimate.groups is None:
        raise AmregError(f"{what} needs a group term. Add one to the formula, as in + (1 | g).")
    return model.estimate.groups


def groups(model: Model) -> pd.DataFrame:
    """A row for each grouping and varying column."""
    rows = []
    for group, spread in zip(model.spec.groups, _found(model, "groups()").spreads, strict=True):
        covariance = spread @ spread.T
        sd = np.sqrt(covariance.diagonal())
        part = np.repeat(np.arange(len(group.sizes)), group.sizes)
        for at, name in enumerate(group.columns):
            row = {"group": group.name, "term": name, "levels": len(group.levels), "sd": sd[at]}
            for other in np.flatnonzero(part[:at] == part[at]):
                correlation = covariance[at, other] / (sd[at] * sd[other] or np.nan)
                row[f"corr.{group.columns[other]}"] = np.clip(correlation, -1, 1)
            rows.append(row)
    return pd.DataFrame(rows)


def group_effects(model: Model) -> pd.DataFrame:
    """A row for each effect."""
    found = _found(model, "group_effects()")
    names = [
        {
            "group": group.name,
            "level": np.repeat(np.array(group.levels, dtype=object), len(group.columns)),
            "term": np.tile(np.array(group.columns, dtype=object), len(group.levels)),
        }
        for group in model.spec.groups
    ]
    table = pd.concat(map(pd.DataFrame, names), ignore_index=True)
    return table.assign(**{"estimate": found.effects + 0.0, "std.error": found.errors.copy()})
