"""The model file: a ZIP of JSON and NumPy arrays. vignettes/model-files.md gives the format."""

import io
import json
import zipfile
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from amreg.core.estimate import Estimate
from amreg.core.layout import Layout
from amreg.data.names import Names
from amreg.design.codings import Coding
from amreg.design.formula_spec import FormulaSpec
from amreg.design.matrix_spec import MatrixSpec
from amreg.design.spec import Spec
from amreg.errors import AmregError, listing, within
from amreg.files import PathLike, as_path
from amreg.formula.formula import read_formula
from amreg.formula.names import Scope, check_context
from amreg.model.archive import HEADER, Tree, build, flatten, pack, unpack
from amreg.model.migrations import MIGRATIONS
from amreg.model.model import Model, Record, RowChecks
from amreg.model.rows import NoRows

FORMAT = "amreg-model"
VERSION = 3


def dumps(model: Model, checks: RowChecks) -> bytes:
    """A model as the bytes of its file."""
    parts = {
        "format": FORMAT,
        "version": VERSION,
        "design": model.spec.describe(),
        "columns": model.spec.columns.names,
        "tier": model.layout.tier,
        "record": model.record,
        "estimate": model.estimate,
        "checks": checks,
    }
    return pack({key: flatten(value) for key, value in parts.items()})


def read(path: PathLike, context: Mapping[str, object]) -> Model:
    """The model in a file."""
    check_context(context)
    name = repr(str(path))
    try:
        content = as_path(path).read_bytes()
    except OSError as error:
        raise AmregError(f"Cannot read {name}: {error.strerror}. Check the path.") from error
    return loads(content, context, name)


def loads(content: bytes, context: Mapping[str, object], name: str) -> Model:
    """The model in a file's bytes. Errors call it by `name`."""
    foreign = AmregError(f"{name} is not an amreg model file. Give one that Fit.save wrote.")
    if not content.startswith(b"PK"):
        raise foreign
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            header = json.loads(archive.read(HEADER)) if HEADER in archive.namelist() else None
            if not isinstance(header, dict) or header.get("format") != FORMAT:
                raise foreign
            if header["version"] > VERSION:
                raise AmregError(
                    f"{name} has format version {header['version']}, which is newer than this "
                    f"amreg reads ({VERSION}). Upgrade amreg."
                )
            with within(name):
                return restore(unpack(header, archive), context)
    except AmregError:
        raise
    except Exception as error:  # zipfile, zlib, json and NumPy each have errors of their own
        raise AmregError(
            f"{name} is damaged ({type(error).__name__}: {error}). Copy it again, or fit and "
            "save the model again."
        ) from error


def restore(tree: Tree, context: Mapping[str, object]) -> Model:
    """The model in the contents of a file of any version."""
    while tree["version"] != VERSION:
        tree = MIGRATIONS[tree["version"]](tree)
    spec, estimate = _spec(tree["design"], context), build(Estimate, tree["estimate"])
    columns, directions = spec.columns, estimate.directions
    sound = (
        not tree["members"]
        and tree["columns"] == columns.names
        and tree["tier"].shape == (len(columns.terms),)
        and estimate.coefficients.shape == (len(columns.names),)
        and np.isfinite(estimate.coefficients).all()
        and len({values.shape for values in vars(directions).values()}) == 1
        and ((directions.factor >= 0) & (directions.factor <= 1)).all()
        and all(0 <= value < np.inf for value in (estimate.rss, estimate.sigma2))
    )
    if not sound:
        raise ValueError("its parts do not agree with each other")
    layout, record = (
        Layout(columns.term_of, columns.rung, tree["tier"]),
        build(Record, tree["record"]),
    )
    return Model(spec, layout, estimate, record, NoRows.FILE, build(RowChecks, tree["checks"]))


def _spec(design: Tree, context: Mapping[str, object]) -> Spec:
    if "formula" not in design:
        return MatrixSpec(**design)
    if absent := [name for name in design["functions"] if not callable(context.get(name))]:
        raise AmregError(
            f"the formula calls your own function {listing(absent)}, and a file holds no code. "
            f"Hand it back: amreg.load(path, context={{{absent[0]!r}: {absent[0]}}})."
        )
    scope = Scope(design["constants"] | {name: context[name] for name in design["functions"]})
    formula = read_formula(
        design["formula"],
        Names(design["data_columns"]),
        scope,
        design.get("time"),
        design.get("aside", ()),
        by_spelling=design.get("by_spelling", True),
        ranges=design.get("ranges", {}),
    )
    formula = replace(formula, yes_no=design.get("yes_no", False))
    codings = {key: build(Coding, design["codings"][key]) for key in formula.variables}
    kinds = {name: design["kinds"][name] for name in formula.columns}
    return FormulaSpec(formula, kinds, dict(design["state"]), codings)
