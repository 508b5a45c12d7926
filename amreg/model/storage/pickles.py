"""A pickle holds the model file and the training rows, and so names no class of a model."""

from dataclasses import replace

import pandas as pd

from amreg.design.formula_spec import FormulaSpec
from amreg.model.model import Model
from amreg.model.rows import NoRows, Rows
from amreg.model.storage import file
from amreg.model.storage.archive import Tree


def state(model: Model) -> Tree:
    """What to pickle. Columns that the model does not use are left out."""
    rows: Tree | str
    if isinstance(model.rows, NoRows):
        rows = model.rows.name
    else:
        used: pd.DataFrame | None
        if isinstance(model.spec, FormulaSpec):
            used = model.spec.used(model.rows.data, model.record.weights_column)
        else:
            used = model.spec.used(model.rows.data)
        rows = vars(model.rows) | ({} if used is None else {"data": used})
    content = file.dumps(model, model.saved)
    return {"file": content, "functions": dict(model.spec.functions), "rows": rows}


def restore(state: Tree) -> Model:
    """The model in a pickle's state."""
    return with_rows(file.loads(state["file"], state["functions"], "The pickle"), state["rows"])


def with_rows(model: Model, rows: Tree | str) -> Model:
    """A model with the rows that a pickle held, or the name of the reason why it held none."""
    return replace(model, rows=NoRows[rows] if isinstance(rows, str) else Rows(**rows))
