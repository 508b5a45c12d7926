"""R-style formula regression with adaptive monotone shrinkage.

>>> import amreg
>>> r = amreg.fit("body_mass_g ~ flipper_length_mm + species", amreg.datasets.load("penguins"))
>>> r.nobs
342
"""

import importlib
from types import ModuleType

from amreg import datasets, old_pickles
from amreg.core.pav import shrink
from amreg.core.pca import pca
from amreg.errors import AmregError, AmregWarning
from amreg.fitting import fit, fit_matrix
from amreg.result import Fit, load
from amreg.studies.comparison import compare
from amreg.studies.simulation import simulate

old_pickles.install()

__version__ = "0.1.0"
__all__ = [
    "AmregError",
    "AmregWarning",
    "Fit",
    "compare",
    "datasets",
    "fit",
    "fit_matrix",
    "load",
    "pca",
    "shrink",
    "simulate",
]


def __getattr__(name: str) -> ModuleType:
    """Import `amreg.sklearn`, and so scikit-learn, only when it is asked for."""
    if name == "sklearn":
        return importlib.import_module("amreg.sklearn")
    raise AttributeError(f"module 'amreg' has no attribute {name!r}")
