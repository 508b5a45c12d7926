"""Find each chain's directions, and carry the triangular factor over to them."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from amreg.core.components import pca
from amreg.core.factorising import directions
from amreg.core.factorising.aliasing import ROUNDING, eliminate
from amreg.core.factorising.basis import LeastSquares, least_squares
from amreg.core.factorising.coordinates import Chain, Coordinates
from amreg.core.factorising.triangle import Triangle, upper
from amreg.core.layout import ChainPlan, Layout, Smooth
from amreg.core.matrix import Array, norms, product


@dataclass(frozen=True)
class Factored:
    """The triangular factor of some coordinates' coordinates and y."""

    coordinates: Coordinates
    triangle: Triangle

    def least_squares(self) -> LeastSquares:
        return least_squares(self.triangle, self.coordinates)

    def means(self, start: int = 0) -> Array:
        """Those of the user's columns from `start` on, given that the first is the intercept."""
        first = self.triangle.r[0]
        return first[self.positions_of(np.arange(start, self.coordinates.width))] / first[0]

    def positions_of(self, columns: Array) -> Array:
        """Where these columns of the user's stand."""
        own = self.coordinates.own
        positions = np.full(self.coordinates.width, -1)
        positions[self.coordinates.column[own]] = own
        return positions[columns]


def find_chains(factored: Factored, layout: Layout, *, largest_first: bool = False) -> Factored:
    """Put directions in place of the columns of every planned chain that has none yet."""
    before = factored.coordinates
    done = {chain.term for chain in before.chains}
    found = [_chain(factored, layout, m) for m in layout.chain_plans if m.term not in done]
    chains = [*before.chains, *found]
    first_chain = before.first_chain
    if largest_first and chains and first_chain is None:
        sizes = Counter[int]()
        for chain in chains:
            sizes[chain.term] += len(chain.inner_step)
        first_chain = int(np.argmax([sizes[chain.term] for chain in chains]))
    if not found and first_chain == before.first_chain:
        return factored
    return _carry_over(factored, Coordinates.of(layout, chains, first_chain))


def _chain(factored: Factored, layout: Layout, plan: ChainPlan) -> Chain:
    r = factored.triangle.r
    free = factored.coordinates.free
    chain_kind = plan.chain_kind
    positions = factored.positions_of(plan.columns)
    if not isinstance(chain_kind, pca.PCA):
        margins = factored.positions_of(plan.margins)
        # Below this row only the chain's own columns have anything, so a few rows can hold it.
        cut = max(free, margins.max(initial=-1) + 1)
        short = r[:cut][:, np.r_[:free, margins, positions]]
        below = upper(r[cut:, positions])
        short = np.vstack([short, np.pad(below, ((0, 0), (free + len(margins), 0)))])
        parts = np.split(short, [free, free + len(margins)], axis=1)
        if isinstance(chain_kind, Smooth):
            return directions.smooth(plan, chain_kind, *parts)
        return directions.flat(plan, *parts)
    work, kept = eliminate(r, free)
    rest = work[len(kept) :, positions]
    lengths = norms(r[:, positions])
    spread = norms(rest)
    rows = factored.triangle.n - len(kept)
    spread[spread <= ROUNDING * lengths] = 0.0
    used = spread > 0
    scale = pca.column_scale(spread, chain_kind)
    found = pca.decompose(rest * used / scale, lengths * used / scale, work[len(kept) :, -1])
    columns = spread, directions.regression(work, kept, free, positions)
    most = directions.most_components(plan, chain_kind, layout, rows)
    return directions.components(plan, chain_kind, found, columns, most, rows)


def _carry_over(factored: Factored, after: Coordinates) -> Factored:
    before = factored.coordinates
    r = factored.triangle.r
    out = np.empty((len(r), after.size + 1), order="F")
    out[:, after.own] = r[:, factored.positions_of(after.column[after.own])]
    out[:, -1] = r[:, -1]
    for at, chain in enumerate(after.chains):
        out[:, after.of_chain(at)] = (
            r[:, before.of_chain(at)]
            if at < len(before.chains)
            else product(r[:, factored.positions_of(chain.columns)], chain.loadings)
        )
    # The coordinates before the first that changed are a triangle already.
    shared = min(before.size, after.size, len(r))
    alike = before.column[:shared] == after.column[:shared]
    same = int(np.cumprod(alike & (before.chain[:shared] == after.chain[:shared])).sum())
    corner = upper(out[same:, same:])
    out[same : same + len(corner), same:] = corner
    return Factored(after, Triangle(out[: same + len(corner)], factored.triangle.n))
