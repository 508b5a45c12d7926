"""A variable's waves: bounded, centred columns of variance about 1, each at a depth."""

from dataclasses import dataclass

import numpy as np

from amreg.core.distribution import Distribution
from amreg.core.matrix import Array, Block

_POINTS = 101
# Only so many of a categorical's commonest levels have a part in its waves.
_LEVELS = 100
# Scores are bent so as never to pass this.
_BOUND = 4.0


@dataclass(frozen=True)
class Cosines:
    """√2 cos(π j F(x)) less its mean, where F(x) is the share of the rows below x."""

    points: Array
    shares: Array  # F at those; it is straight between them, and constant beyond
    means: Array

    @classmethod
    def of(cls, found: Distribution, most: int) -> "Cosines":
        kept = found.evenly(_POINTS)
        raw = cls(found.values[kept], found.shares_below[kept], np.zeros(min(most, len(kept) - 1)))
        return cls(raw.points, raw.shares, found.counts @ raw.at(found.values) / found.counts.sum())

    @property
    def depth(self) -> Array:
        return 2 * np.log(np.arange(1.0, len(self.means) + 1))

    def at(self, x: Array) -> Array:
        out = np.ones((len(x), len(self.means) + 2), order="F")
        out[:, 1] = np.cos(np.pi * np.interp(x, self.points, self.shares))
        for j in range(2, len(self.means) + 1):  # Chebyshev's recurrence
            out[:, j] = 2 * out[:, 1] * out[:, j - 1] - out[:, j - 2]
        return np.sqrt(2) * out[:, 1:-1] - self.means


@dataclass(frozen=True)
class Inputs:
    """Some linear functions of a term's columns."""

    columns: Array
    matrix: Array
    shift: Array

    def at(self, block: Block) -> Array:
        return block[:, self.columns] @ self.matrix + self.shift

    def then(self, centre: Array, matrix: Array) -> "Inputs":
        """These less a centre, times a matrix."""
        return Inputs(self.columns, self.matrix @ matrix, (self.shift - centre) @ matrix)


@dataclass(frozen=True)
class Waves:
    """The cosines of one input, or else the inputs themselves."""

    term: int
    inputs: Inputs
    depth: Array
    cosines: Cosines | None = None
    bent: bool = False  # the inputs are not bounded by themselves

    @classmethod
    def of_number(cls, term: int, inputs: Inputs, found: Distribution, most: int) -> "Waves":
        cosines = Cosines.of(found, most)
        return cls(term, inputs, cosines.depth, cosines)

    @classmethod
    def of_levels(cls, term: int, dummies: Inputs, shares: Array) -> "Waves":
        """The principal components of the centred dummies."""
        common = np.argsort(-shares.round(12), kind="stable")[:_LEVELS]
        # Equal shares would leave the components to rounding, so they are set slightly apart.
        own = shares[common] * (1 - 1e-4 * np.arange(len(common)))
        own *= shares[common].sum() / own.sum()
        variance, vectors = np.linalg.eigh(np.diag(own) - np.outer(own, own))
        real = np.flatnonzero(variance > 1e-9)[::-1]
        turn = np.zeros((len(shares), len(real)))
        turn[common] = (
            vectors[:, real] * np.sign(vectors[0, real] + 1e-300) / np.sqrt(variance[real])
        )
        depth = -np.log(variance[real] / (1 - shares @ shares))
        return cls(term, dummies.then(shares, turn), np.maximum(depth, 0))

    @classmethod
    def of_scores(cls, term: int, inputs: Inputs, moments: Array, depth: Array) -> "Waves":
        """The inputs, standardised by their means and standard deviations."""
        mean, sd = moments
        real = sd > 1e-12 * np.abs(mean)
        turn = np.eye(len(sd))[:, real] / sd[real]
        return cls(term, inputs.then(mean, turn), depth[real], bent=True)

    def at(self, block: Block) -> Array:
        values = self.inputs.at(block)
        if self.cosines is not None:
            return self.cosines.at(values[:, 0])
        return _BOUND * np.tanh(values / _BOUND) if self.bent else values
