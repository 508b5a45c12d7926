"""Find each mixture's directions, and carry the triangular factor over to them."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from amreg.core.components import pca
from amreg.core.factorising import directions
from amreg.core.factorising.aliasing import ROUNDING, eliminate
from amreg.core.factorising.basis import LeastSquares, least_squares
from amreg.core.factorising.coordinates import Coordinates, Rotation
from amreg.core.factorising.triangle import Triangle, upper
from amreg.core.layout import Layout, Mixture, Smooth
from amreg.core.matrix import Array, norms, product


@dataclass(frozen=True)
class Factored:
    """The triangular factor of some coordinates' slots and y."""

    coordinates: Coordinates
    triangle: Triangle

    def least_squares(self) -> LeastSquares:
        return least_squares(self.triangle, self.coordinates)

    def slots_of(self, columns: Array) -> Array:
        """Where these columns of the user's stand."""
        own, slots = self.coordinates.own, np.full(self.coordinates.width, -1)
        slots[self.coordinates.sources[own]] = own
        return slots[columns]


def rotate(factored: Factored, layout: Layout, *, largest_first: bool = False) -> Factored:
    """Replace the columns of every mixture that is not rotated yet by its directions."""
    before = factored.coordinates
    done = {rotation.term for rotation in before.rotations}
    found = [_rotation(factored, layout, m) for m in layout.mixtures if m.term not in done]
    rotations, lead = [*before.rotations, *found], before.lead
    if largest_first and rotations and lead is None:
        sizes = Counter[int]()
        for rotation in rotations:
            sizes[rotation.term] += len(rotation.rung)
        lead = int(np.argmax([sizes[rotation.term] for rotation in rotations]))
    if not found and lead == before.lead:
        return factored
    return _carry_over(factored, Coordinates.of(layout, rotations, lead))


def _rotation(factored: Factored, layout: Layout, mixture: Mixture) -> Rotation:
    r, free, recipe = factored.triangle.r, factored.coordinates.free, mixture.recipe
    slots = factored.slots_of(mixture.columns)
    if not isinstance(recipe, pca.PCA):
        margins = factored.slots_of(mixture.margins)
        # Below this row only the mixture's own columns have anything, so a few rows can hold it.
        cut = max(free, margins.max(initial=-1) + 1)
        short = r[:cut][:, np.r_[:free, margins, slots]]
        below = upper(r[cut:, slots])
        short = np.vstack([short, np.pad(below, ((0, 0), (free + len(margins), 0)))])
        parts = np.split(short, [free, free + len(margins)], axis=1)
        if isinstance(recipe, Smooth):
            return directions.smooth(mixture, recipe, *parts)
        return directions.flat(mixture, *parts)
    work, kept = eliminate(r, free)
    rest, lengths = work[len(kept) :, slots], norms(r[:, slots])
    spread, rows = norms(rest), factored.triangle.n - len(kept)
    spread[spread <= ROUNDING * lengths] = 0.0
    used, scale = spread > 0, pca.column_scale(spread, recipe)
    found = pca.decompose(rest * used / scale, lengths * used / scale, work[len(kept) :, -1])
    columns = spread, directions.regression(work, kept, free, slots)
    most = directions.most_components(mixture, recipe, layout, rows)
    return directions.components(mixture, recipe, found, columns, most, rows)


def _carry_over(factored: Factored, after: Coordinates) -> Factored:
    before, r = factored.coordinates, factored.triangle.r
    out = np.empty((len(r), len(after.sources) + 1), order="F")
    out[:, after.own], out[:, -1] = r[:, factored.slots_of(after.sources[after.own])], r[:, -1]
    for at, rotation in enumerate(after.rotations):
        out[:, after.slots(at)] = (
            r[:, before.slots(at)]
            if at < len(before.rotations)
            else product(r[:, factored.slots_of(rotation.columns)], rotation.loadings)
        )
    # The slots before the first that changed are a triangle already.
    shared = min(len(before.sources), len(after.sources), len(r))
    same = int(np.cumprod(before.sources[:shared] == after.sources[:shared]).sum())
    corner = upper(out[same:, same:])
    out[same : same + len(corner), same:] = corner
    return Factored(after, Triangle(out[: same + len(corner)], factored.triangle.n))
