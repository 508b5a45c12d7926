"""Open the pickles of release 0.1.0, which name classes by where they stood then."""

import importlib
import sys
from types import ModuleType

_MOVED = {
    "arrays": "design.matrix_spec",
    "coding": "design.codings",
    "columns": "design.naming",
    "formula": "formula.formula",
    "functions.contrasts": "formula.functions.contrasts",
    "spec": "design.formula_spec",
    "syntax": "formula.parser",
    "values": "data.columns",
}


def install() -> None:
    """Let pickle find the classes under their old paths."""
    sys.modules["amreg.design.functions"] = ModuleType("amreg.design.functions")
    for old, new in _MOVED.items():
        sys.modules[f"amreg.design.{old}"] = importlib.import_module(f"amreg.{new}")
