"""Each term's part of each prediction."""

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from amreg.core.matrix import as_dense, chunks, group_parts
from amreg.design.naming import INTERCEPT
from amreg.design.spec import Design
from amreg.model.model import Model


def term_parts(model: Model, design: Design) -> pd.DataFrame:
    """A row's parts add up to its linear predictor. With an intercept they are centred, as in R."""
    columns = model.spec.columns
    coefficients = model.estimate.coefficients
    names = [INTERCEPT] * columns.intercept + columns.terms
    owner = columns.term_of + columns.intercept
    gather = csr_array(
        (coefficients, (np.arange(len(owner)), owner)), shape=(len(owner), len(names))
    )
    parts = np.empty((design.x.shape[0], len(names)))
    for span, block in chunks(design.x, len(names)):
        parts[span] = as_dense(block @ gather)
    if model.estimate.means is not None:
        centres = model.estimate.means @ gather
        parts -= centres
        parts[:, 0] = centres.sum()
    if model.estimate.groups is not None:
        parts = np.column_stack(
            [parts, *group_parts(design.x.groups, model.estimate.groups.effects)]
        )
        names += [
            group.name if group.name not in names else group.text for group in model.spec.groups
        ]
    if design.offset is not None:
        parts = np.column_stack([parts, design.offset])
        names.append("offset" if "offset" not in names else "offset()")
    out = np.full((len(design.index), len(names)), np.nan)
    out[design.usable] = parts
    return pd.DataFrame(out, design.index, names)
