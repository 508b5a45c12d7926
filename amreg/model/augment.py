"""Rows with their fitted values and leverages, and new rows that lie where the fit saw no data."""

import contextlib
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from amreg.core.chains.basis import Basis
from amreg.core.linalg.matrix import Array, Block, as_dense, chunks, norm, norms
from amreg.data.frames import as_frame, is_table
from amreg.design.spec import Design
from amreg.errors import AmregError, count, warn
from amreg.model.model import Model
from amreg.model.tables import cuts


def fitted_rows(model: Model) -> pd.DataFrame:
    """The training rows, with fitted values, residuals and leverages."""
    rows = model.need_rows("augment()")
    added = {
        **cuts.fitted_columns(model, rows.fitted),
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


# Unusual is so many times the largest leverage in the fit, the usual distance from its leading
# components, or the usual distance from the mean of their columns.
_FAR = 20
_OFF = 10
_DISTANT = 5


def reach(model: Model) -> float:
    """The yardstick for a new row's leverage: the largest in the fit, with every weight taken as 1.

    A model without its rows has the figure that was saved with it, or else an upper bound.
    """
    with contextlib.suppress(AmregError):
        return model.reach
    if model.saved.reach is not None:
        return model.saved.reach
    if not model.family.linear:
        return np.inf
    return (
        (model.saved.max_leverage or 1)
        * model.estimate.n
        / (model.record.weight or model.estimate.n)
    )


def leverage(model: Model, design: Design) -> tuple[Array, Array]:
    """The usable rows' leverage at a weight of 1, and whether it is far beyond any in the fit.

    That of a large text is left out.
    """
    estimate = model.estimate
    out = np.full(design.x.shape[0], np.nan)
    if estimate.hat is None:
        return out, out > 0
    hat = estimate.hat.quick
    with np.errstate(over="ignore", invalid="ignore"):
        out = hat.squares(design.x)
    # A row left out of a crowded fit has more leverage than it has within it.
    limit = _FAR * estimate.n / max(estimate.n - hat.trace, 1)
    # The largest is at least the mean, which often spares the pass that would find it.
    mean = hat.trace / (model.record.weight or np.inf) if model.family.linear else 0
    usual = reach(model) if (out > limit * mean).any() else np.inf
    return out, out > limit * (usual + sum(part.of_new(design.x) for part in hat.parts))


def warnings(model: Model, design: Design) -> Iterator[str]:
    """A warning of rows of extreme leverage, which names the term that has most to do with it."""
    hat, far = leverage(model, design)
    if not far.any():
        return
    worst = int(np.nanargmax(hat))
    basis = model.hat("Leverage").basis
    q = next(basis.whitened(design.x[np.array([worst])]))[1][0]
    # Later directions inherit the trouble of earlier ones, so the first with a large share is it.
    first = np.argmax(
        np.cumsum((q / np.abs(q).max()) ** 2) > 0.1 * ((q / np.abs(q).max()) ** 2).sum()
    )
    term = basis.coordinates.terms(model.layout.term_of)[basis.kept[first]]
    name = model.spec.columns.terms[term] if term >= 0 else "the principal components"
    if any(warning.text.startswith(f"In {name}:") for warning in design.warnings):
        return  # the term has given its own warning, as bs does beyond its knots
    row = design.index[worst if design.rows is None else design.rows[worst]]
    yield (
        f"The prediction is an extrapolation in {count(int(far.sum()), 'row')}, mostly because of "
        f"{name}. The leverage at index {row} is {hat[worst] / reach(model):,.0f} times the "
        "largest in the fit. Check such rows, which augment(newdata) marks as .unusual."
    )


def _off_the_components(model: Model, basis: Basis, block: Block) -> Array:
    """Spectra far from the fit's mean or leading components, and texts with no known word."""
    out = np.zeros(block.shape[0], dtype=bool)
    unshrunk = basis.coordinates.column[: basis.coordinates.free]
    chains = {chain.term: chain for chain in basis.coordinates.chains}
    for components in model.estimate.components:
        text = components.term < 0 or model.spec.kind(components.term).text
        if components.unfound or (text and not isinstance(block, np.ndarray)):
            out |= np.diff(csr_array(block[:, components.columns]).indptr) == 0
            continue
        k = len(components.singular) // 2
        vectors = chains[components.term].loadings[:, :k] * components.scale[:, None]
        rest = (
            as_dense(block[:, components.columns])
            - as_dense(block[:, unshrunk]) @ components.projection
        ) / components.scale
        per_row = (model.record.weight or model.estimate.n) ** -0.5
        off, whole = (
            per_row * np.hypot(norm(components.singular[at:]), components.remainder)
            for at in (k, 0)
        )
        out |= norms(rest - rest @ vectors @ vectors.T, axis=1) > _OFF * off
        out |= norms(rest, axis=1) > _DISTANT * whole
    return out


def new_rows(model: Model, newdata: object) -> pd.DataFrame:
    """New rows with their predictions, and whether to doubt each."""
    design = model.boosted(model.spec.replay(newdata))
    for warning in design.warnings:
        warn(str(warning))
    eta = design.predictor_on_all_rows(model.estimate.with_effects)
    hat, unusual = leverage(model, design)
    hat += sum(
        part.leverage(design.x) for part in model.hat("The column .unusual").parts if part.slow
    )
    unusual = unusual | (model.estimate.ols or model.estimate).aliases.broken(design.x)
    basis = model.covariance("The column .unusual").basis
    for span, block in chunks(design.x, basis.rank) if model.estimate.components else ():
        unusual[span] |= _off_the_components(
            model, basis, as_dense(block) if design.x.dummies else block
        )
    added = cuts.fitted_columns(model, eta)
    if response := model.spec.read_response(newdata):
        y, trials = response
        added[".resid"] = model.family.residuals(y.values, eta, trials)
    marked = [warning.unusual for warning in design.warnings if warning.unusual is not None]
    unusual = np.any([design.on_all_rows(unusual * 1.0) > 0, *marked], axis=0)
    added |= {".hat": design.on_all_rows(hat), ".unusual": unusual}
    return with_columns(as_frame(newdata) if is_table(newdata) else None, added, design.index)
