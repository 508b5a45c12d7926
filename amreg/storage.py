"""The model file: a ZIP of JSON and NumPy arrays. vignettes/model-files.md gives the format."""

import io
import json
import zipfile
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from amreg.core.basis import Basis, Components, LeastSquares
from amreg.core.matrix import Array
from amreg.core.solution import Solution
from amreg.data.table import Names
from amreg.design.codings import Coding
from amreg.design.formula_spec import FormulaSpec
from amreg.design.matrix_spec import MatrixSpec
from amreg.design.ordering import Layout, Spec
from amreg.errors import AmregError, listing, within
from amreg.files import PathLike, as_path
from amreg.formula.formula import read_formula
from amreg.formula.names import Scope, check_context
from amreg.model.model import Model, Record

FORMAT = "amreg-model"
VERSION = 1
_HEADER = "model.json"
_INTEGERS = ("order", "column_steps", "tier", "kept", "steps")
_PCA = ("vectors", "scale", "singular", "spread", "projection")


def dumps(model: Model) -> bytes:
    """A model as the bytes of its file."""
    solution, ols, basis = model.solution, model.solution.ols, model.solution.ols.basis
    header = {
        "format": FORMAT,
        "version": VERSION,
        "design": _describe(model.spec),
        "columns": model.spec.columns.names,
        "record": asdict(model.record),
        "n": ols.n,
        "rss": ols.rss,
        "sigma2": solution.sigma2,
        "sigma2_known": solution.sigma2_known,
        "max_leverage": model.max_leverage,
        "left_out": None if basis.components is None else basis.components.left_out,
    }
    arrays = {
        "order": model.layout.order,
        "column_steps": model.layout.steps,
        "tier": model.layout.tier,
        "kept": basis.kept,
        "r": basis.r,
        "aliases": basis.aliases,
        "effects": ols.effects,
        "steps": ols.steps,
        "factor": solution.factor,
    }
    if basis.components is not None:
        arrays |= {name: getattr(basis.components, name) for name in _PCA}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(_HEADER, json.dumps(header, indent=1))
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=values.nbytes > 2**30) as member:
                np.save(member, values, allow_pickle=False)
    return buffer.getvalue()


def _describe(spec: Spec) -> dict[str, Any]:
    if isinstance(spec, MatrixSpec):
        return asdict(spec)
    return {
        "formula": spec.formula.text,
        "data_columns": spec.formula.mentioned,
        "constants": spec.formula.constants,
        "functions": list(spec.formula.functions),
        "kinds": spec.kinds,
        "state": spec.state,
        "codings": {key: asdict(coding) for key, coding in spec.codings.items()},
    }


def read(path: PathLike, context: Mapping[str, Any]) -> Model:
    """The model in a file."""
    check_context(context)
    name = repr(str(path))
    try:
        content = as_path(path).read_bytes()
    except OSError as error:
        raise AmregError(f"Cannot read {name}: {error.strerror}. Check the path.") from error
    foreign = AmregError(f"{name} is not an amreg model file. Give one that Fit.save wrote.")
    if not content.startswith(b"PK"):
        raise foreign
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            header = json.loads(archive.read(_HEADER)) if _HEADER in archive.namelist() else None
            if not isinstance(header, dict) or header.get("format") != FORMAT:
                raise foreign
            if header["version"] > VERSION:
                raise AmregError(
                    f"{name} has format version {header['version']}, which is newer than this "
                    f"amreg reads ({VERSION}). Upgrade amreg."
                )
            with within(name):
                spec = _spec(header["design"], context)
            return _model(header, spec, archive)
    except AmregError:
        raise
    except Exception as error:  # zipfile, zlib, json and NumPy each have errors of their own
        raise AmregError(
            f"{name} is damaged ({type(error).__name__}: {error}). Copy it again, or fit and "
            "save the model again."
        ) from error


def _spec(design: dict[str, Any], context: Mapping[str, Any]) -> Spec:
    if "formula" not in design:
        return MatrixSpec(**design)
    if absent := [name for name in design["functions"] if not callable(context.get(name))]:
        raise AmregError(
            f"the formula calls your own function {listing(absent)}, and a file holds no code. "
            f"Hand it back: amreg.load(path, context={{{absent[0]!r}: {absent[0]}}})."
        )
    scope = Scope(design["constants"] | {name: context[name] for name in design["functions"]})
    formula = read_formula(design["formula"], Names(design["data_columns"]), scope)
    codings = {key: Coding(**design["codings"][key]) for key in formula.variables}
    kinds = {name: design["kinds"][name] for name in formula.columns}
    return FormulaSpec(formula, kinds, dict(design["state"]), codings)


def _model(header: dict[str, Any], spec: Spec, archive: zipfile.ZipFile) -> Model:
    def array(name: str, *shape: int | None) -> Array:
        values = np.load(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)
        fits = all(want in (None, got) for want, got in zip(shape, values.shape, strict=True))
        if not fits or not np.isfinite(values).all():
            raise ValueError(f"the array {name!r} does not fit the model")
        return values.astype(np.intp if name in _INTEGERS else np.float64, casting="same_kind")

    p = len(spec.columns.names)
    layout = Layout(
        array("order", p), array("column_steps", p), array("tier", len(spec.columns.terms))
    )
    free, kept, components = layout.free, array("kept", None), None
    rank, width = len(kept), p
    if header["left_out"] is not None:
        k, rest = len(array("singular", None)), p - free
        shapes = ((rest, k), (rest,), (k,), (rest,), (free, rest))
        parts = {name: array(name, *shape) for name, shape in zip(_PCA, shapes, strict=True)}
        components, width = Components(**parts, left_out=float(header["left_out"])), free + k
    r, aliases = array("r", rank, rank), array("aliases", rank, None)
    basis = Basis(layout.order, free, kept, r, aliases, components)
    effects, steps, factor = (array(name, rank) for name in ("effects", "steps", "factor"))
    ols = LeastSquares(basis, effects, steps, float(header["rss"]), int(header["n"]))
    solution = Solution(ols, factor, float(header["sigma2"]), bool(header["sigma2_known"]))
    sound = (
        header["version"] == VERSION
        and header["columns"] == spec.columns.names
        and (np.sort(layout.order) == np.arange(p)).all()
        and (np.diff(kept, prepend=-1, append=width) > 0).all()
        and np.isin(np.diff(steps, prepend=0), (0, 1)).all()
        and (r.diagonal() > 0).all()
        and ((factor >= 0) & (factor <= 1)).all()
        and aliases.shape[1] == len(basis.aliased)
        and all(0 <= value < np.inf for value in (ols.d, ols.rss, solution.sigma2))
    )
    if not sound:
        raise ValueError("its parts do not agree with each other")
    leverage = header["max_leverage"] and float(header["max_leverage"])
    return Model(spec, layout, solution, Record(**header["record"]), "file", leverage)
