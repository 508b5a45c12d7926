"""Open the pickles of release 0.1.0, which name its classes and hold their attributes.

Each old class path leads to some class, whose instance is used only as a bag of attributes. Those
are gathered into the contents of a version 1 file, and read as such a file is.
"""

import importlib
import sys
from types import ModuleType, SimpleNamespace

from amreg.core.linalg.pca import PCA
from amreg.core.monotone import OrderTest, Shrinkage
from amreg.model.model import Model
from amreg.storage import file

# Public classes that a user may have pickled, by the modules that they have since left.
_MOVED = {"core.pca": PCA, "core.pav": Shrinkage, "core.permutation": OrderTest}
_CLASSES = {
    "core.basis": ["Basis", "Components", "LeastSquares"],
    "core.posterior": ["Posterior"],
    "core.solution": ["Solution"],
    "design.arrays": ["MatrixSpec"],
    "design.coding": ["Coding"],
    "design.columns": ["Columns"],
    "design.formula": ["Formula"],
    "design.frame_matrix": ["Piece", "Plan"],
    "design.functions": [],
    "design.functions.contrasts": ["Contrast"],
    "design.ordering": ["Layout"],
    "design.spec": ["FormulaSpec"],
    "design.syntax": ["Node"],
    "design.values": ["LocalDays"],
}


def install() -> None:
    """Give pickle something to find under each path that no longer exists."""
    for path, kind in _MOVED.items():
        setattr(_module(path), kind.__name__, kind)
        kind.__module__ = "amreg"  # so that new pickles name no inner module
    for path, names in _CLASSES.items():
        for name in names:
            vars(_module(path)).setdefault(name, float if name == "LocalDays" else SimpleNamespace)


def _module(path: str) -> ModuleType:
    try:
        return importlib.import_module(f"amreg.{path}")
    except ModuleNotFoundError:
        return sys.modules.setdefault(f"amreg.{path}", ModuleType(f"amreg.{path}"))


def convert(model: object) -> Model:
    """Today's model from the remains of an old one."""
    old = SimpleNamespace(**vars(model))
    spec = old.spec
    layout = vars(old.layout)
    solution = old.solution
    ols = vars(solution.ols)
    basis = vars(solution.ols.basis)
    design = vars(spec)
    functions = {}
    if hasattr(spec, "formula"):
        functions = spec.formula.functions
        design = {
            "formula": spec.formula.text,
            "data_columns": spec.formula.mentioned,
            "constants": spec.formula.constants,
            "functions": list(functions),
            "kinds": spec.kinds,
            "state": spec.state,
            "codings": {key: vars(coding) for key, coding in spec.codings.items()},
        }
    else:
        design = {key: design[key] for key in ("names", "labelled", "intercept", "response")}
    components = vars(basis["components"]) if basis["components"] else {"left_out": None}
    layout_arrays = {
        "column_steps": layout["steps"],
        "tier": layout["tier"],
        "factor": solution.factor,
    }
    tree = {
        "format": file.FORMAT,
        "version": 1,
        "design": design,
        "columns": spec.columns.names,
        "record": vars(old.record),
        "n": ols["n"],
        "rss": ols["rss"],
        "sigma2": solution.sigma2,
        "sigma2_known": solution.sigma2_known,
        "max_leverage": old.saved_leverage,
        "left_out": components["left_out"],
        "members": basis | ols | components | layout_arrays,
    }
    if isinstance(old.rows, str):
        return file.with_rows(file.restore(tree, functions), old.rows.upper())
    rows = {key: value for key, value in vars(old.rows).items() if key != "spec"}
    return file.with_rows(file.restore(tree, functions), rows)
