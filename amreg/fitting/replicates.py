"""Catch repeated scans of one sample, which a fit would take for independent evidence."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist

from amreg.core.estimate import Estimate
from amreg.core.matrix import Array, chunks
from amreg.design.spec import Spec
from amreg.model.rows import Chunk
from amreg.model.views.diagnostics import sample

_LEAST_COLUMNS = 12
_MOST_ROWS = 50_000
# So many rows are looked at, on so many components.
_TRIED = 100
_COMPONENTS = 8
# A twin is nearer than this share of the distance to the row that is so many places away.
_NEAR = 0.35
_NEIGHBOUR = 30
_NEARER = 0.1  # where so many rows share a response that this alone says little


def replicates(spec: Spec, estimate: Estimate, chunk: Chunk) -> Iterator[str]:
    """Warn if most rows have a twin: a row with the same response and all but the same spectrum."""
    if estimate.hat is None or not estimate.components or not 10 <= estimate.n <= _MOST_ROWS:
        return
    rows = chunk.counted
    if len(np.unique(rows.y)) > 0.85 * len(rows.y):  # too few rows share their response
        return
    for chain in estimate.hat.basis.coordinates.chains:
        found = chain.components
        if found is None or len(found.columns) < _LEAST_COLUMNS or len(found.singular) < 5:
            continue
        if np.isin(found.columns, rows.design.x.sparse_columns).any():
            continue  # such as a text
        loadings = np.zeros((rows.design.x.shape[1], min(len(found.singular), _COMPONENTS)))
        loadings[found.columns] = chain.loadings[:, :_COMPONENTS] / found.singular[:_COMPONENTS]
        scores = np.vstack([block @ loadings for _, block in chunks(rows.design.x)])
        if (share := _share_with_twins(scores, rows.y)) >= 0.5:
            yield (
                f"About {share:.0%} of the rows have a twin, with the same {spec.response} and all "
                "but the same predictors. If these are repeated scans of one sample, the fit "
                "shrinks too little and its intervals are far too narrow. Average each sample's "
                'scans first, as in data.groupby("sample").mean().'
            )


def _share_with_twins(scores: Array, y: Array) -> float:
    tried = sample(len(y), _TRIED)
    distance = cdist(scores[tried], scores)
    distance[np.arange(len(tried)), tried] = np.inf
    further = min(_NEIGHBOUR, len(y) // 2)
    usual = np.partition(distance, further, axis=1)[:, further]
    common = (y[tried, None] == y).mean(axis=1) > 0.15
    near = distance.min(axis=1) < np.where(common, _NEARER, _NEAR) * usual
    return float(np.mean(near & (y[distance.argmin(axis=1)] == y[tried])))


def copies(rows: Chunk) -> Array:
    """Each row's number. Where the columns can fit them all, exact copies count as one."""
    n, width = rows.design.x.shape
    key = rows.design.linear_predictor(np.random.default_rng(0).random(width))
    distinct, row = np.unique(key, return_inverse=True)
    exact = len(np.unique(key + 1j * rows.y)) == len(distinct) < min(width, n)
    return row if exact else np.arange(n)


def noise_share(row: Array) -> float:
    """Copies that count as one weigh as all of them do, so one row has only this share of σ²."""
    return float(np.mean(1 / np.bincount(row)))
