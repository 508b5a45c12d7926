"""A chain's directions, from the triangular factor's columns."""

import numpy as np
from scipy.linalg import solve_triangular

from amreg.core.components import pca
from amreg.core.factorising.aliasing import eliminate
from amreg.core.factorising.coordinates import Chain
from amreg.core.factorising.triangle import upper
from amreg.core.layout import ALL_TERMS, ChainPlan, Layout, Smooth
from amreg.core.matrix import Array, norms

# The paper's rule takes no more components of a term than the paper took of its text.
_PAPERS = 1500
# A curve's first wiggle lies this far below its straight line.
_FIRST_WIGGLE = 2.0


def most_components(plan: ChainPlan, request: pca.PCA, layout: Layout, rows: int) -> int:
    """How many components a chain may have, given the rows that the unshrunk columns leave."""
    if request.k is not None or layout.own_chains:
        return min(request.k or rows, rows)
    if plan.term == ALL_TERMS:
        return rows // 2
    chains = [
        len(other.columns) for other in layout.chain_plans if isinstance(other.chain_kind, pca.PCA)
    ]
    others = len(layout.term_of) - layout.free - sum(chains)
    room = max(rows // 2 - others, (rows - others) // 4, 0)  # half the rows stay as residual
    return min(room // len(chains), _PAPERS)


def components(
    plan: ChainPlan,
    request: pca.PCA,
    parts: pca.Decomposition,
    columns: tuple[Array, Array],
    most: int,
    rows: int,
) -> Chain:
    """The leading principal components. `columns` is their spread and their projection."""
    k = pca.how_many(parts.singular, request, min(most, parts.vectors.shape[1]))
    singular = parts.singular[:k]
    left_out = pca.left_out_size(parts, k, rows)
    found = pca.Components(plan.term, plan.columns, request, singular, *columns, left_out)
    loadings = parts.vectors[:, :k]
    loadings = np.ascontiguousarray(loadings if parts.oriented else pca.orient(loadings))
    if request.scale:
        loadings /= found.scale[:, None]
    inner_step = pca.tied_steps(singular) - 1
    return Chain(plan.term, plan.columns, loadings, inner_step, found.depth, found)


def flat(plan: ChainPlan, free: Array, margins: Array, own: Array) -> Chain:
    """An orthonormal basis of what the columns add to the unshrunk ones and the margins."""
    first = free.shape[1]
    start = free.shape[1] + margins.shape[1]
    work, kept = eliminate(upper(np.hstack([free, margins, own])), start + own.shape[1])
    wanted = np.eye(len(kept))[:, kept >= start]
    loadings = np.zeros((start + own.shape[1], wanted.shape[1]))
    if wanted.size:
        loadings[kept] = solve_triangular(work[: len(kept), kept], wanted)
    level = np.zeros(wanted.shape[1], dtype=np.intp)
    columns = np.append(plan.margins, plan.columns)
    return Chain(plan.term, columns, loadings[first:], level, level * 0.0)


def smooth(plan: ChainPlan, curve: Smooth, free: Array, margins: Array, own: Array) -> Chain:
    """The straight line, then the basis of Demmler and Reinsch, the smoothest direction first."""
    before = np.hstack([free, margins])
    first = free.shape[1]
    line = _beyond(before, own, curve.line)[0]
    # In the wiggles' own terms, the line is one more column to project out.
    wiggles, singular = _beyond(np.hstack([before, own @ curve.line]), own, curve.wiggles)
    on_before, on_line, on_own = np.split(
        wiggles, before.shape[1] + np.array([0, len(curve.line.T)])
    )
    wiggles = np.vstack([on_before, on_own + curve.line @ on_line])
    depth = _FIRST_WIGGLE * len(curve.line.T) + 2 * np.log(singular[:1] / singular)
    depth = np.append(np.zeros(line.shape[1]), depth)
    columns = np.append(plan.margins, plan.columns)
    loadings = np.hstack([line, wiggles])
    return Chain(plan.term, columns, loadings[first:], np.arange(len(depth)), depth)


def _beyond(before: Array, own: Array, shapes: Array) -> tuple[Array, Array]:
    """The singular directions of `own @ shapes` once `before` is projected out.

    Returns their loadings on `before` and then on `own`, and their singular values.
    """
    width = before.shape[1]
    work, kept = eliminate(upper(np.hstack([before, own @ shapes])), width)
    rest = work[len(kept) :, width:]
    parts = pca.decompose(rest, norms(work[:, width:]), np.zeros(len(rest)))
    turn = pca.orient(parts.vectors) / parts.singular
    taken = regression(work, kept, width, np.arange(width, work.shape[1]))
    return np.vstack([-taken @ turn, shapes @ turn]), parts.singular


def regression(work: Array, kept: Array, width: int, columns: Array) -> Array:
    """Some columns' coefficients on the first `width`, from the factor that `eliminate` left."""
    out = np.zeros((width, len(columns)))
    if len(kept) and len(columns):
        out[kept] = solve_triangular(work[: len(kept), kept], work[: len(kept), columns])
    return out
