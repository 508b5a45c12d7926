"""Rows with their fitted values, residuals and leverages."""

import pandas as pd

from amreg.core.matrix import Array
from amreg.model.model import Model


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
