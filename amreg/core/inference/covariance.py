"""The uncertainty of an estimate's coefficients and predictions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse, special

from amreg.core.chains.basis import Basis
from amreg.core.linalg.matrix import Array, Block, Matrix, chunk_rows, chunks, norms, product, spans
from amreg.core.linalg.pca import Components
from amreg.limits import check_memory


@dataclass(frozen=True)
class _LeftOut:
    """The directions of a chain's columns that none of its components covers."""

    sd: float
    unshrunk: Array  # the unshrunk columns
    vectors: Array
    of: Components

    def outside(self, block: Array) -> Array:
        """What is left of dense rows beyond the unshrunk columns and the kept components."""
        of = self.of
        projected = (block[:, of.columns] - block[:, self.unshrunk] @ of.projection) / of.scale
        return projected - product(product(projected, self.vectors), self.vectors.T)

    def lengths(self, block: Block) -> Array:
        """The length of that, for each row."""
        if isinstance(block, np.ndarray):
            return norms(self.outside(block), axis=1)
        unshrunk = block[:, self.unshrunk].toarray()
        centre = self.of.projection / self.of.scale
        rest = sparse.csr_array(block[:, self.of.columns].multiply(1 / self.of.scale))
        along = rest @ self.vectors - unshrunk @ (centre @ self.vectors)
        cross = unshrunk * (unshrunk @ (centre @ centre.T) - 2 * (rest @ centre.T))
        squares = np.ravel(rest.multiply(rest).sum(axis=1)) + cross.sum(axis=1)
        return np.sqrt(np.maximum(squares - (along**2).sum(axis=1), 0))


@dataclass(frozen=True)
class Covariance:
    """Independent errors along a basis's directions, and along those that components left out."""

    basis: Basis
    sd: Array  # of each direction
    left_out_sd: Array  # for each chain: of a coefficient along a direction that it left out
    noise: float  # the σ² of a new observation
    df: float  # the degrees of freedom of that; infinite if it is known

    @cached_property
    def _left_out(self) -> list[_LeftOut]:
        coordinates = self.basis.coordinates
        unshrunk = coordinates.column[: coordinates.free]
        return [
            _LeftOut(sd, unshrunk, turn.loadings * turn.components.scale[:, None], turn.components)
            for sd, turn in zip(self.left_out_sd, coordinates.chains, strict=True)
            if sd and turn.components
        ]

    def left_out_draws(self, terms: list[int], count: int, rng: np.random.Generator) -> Array:
        """Draws of the coefficients' errors along the directions that these terms left out."""
        out = np.zeros((self.basis.coordinates.width, count))
        for part in self._left_out:
            if part.of.term in terms:
                signs = rng.choice([-part.sd, part.sd], (len(part.vectors), count))
                signs -= part.vectors @ (part.vectors.T @ signs)
                out[part.of.columns] = signs / part.of.scale[:, None]
                out[part.unshrunk] -= part.of.projection @ out[part.of.columns]
        return out

    def quantile(self, level: float) -> float:
        """How many standard errors a two-sided interval reaches."""
        tail = (1 - level) / 2
        return float(
            -(special.ndtri(tail) if self.df == np.inf else special.stdtrit(self.df, tail))
        )

    def coefficient_sd(self, columns: Array) -> Array:
        """The standard errors of some of the coefficients."""
        out = norms(self.basis.rows(columns) * self.sd, axis=1)
        if self._left_out or self.basis.draws:
            identity = sparse.csr_array(sparse.identity(self.basis.coordinates.width))
            for span in spans(len(out), chunk_rows(self.basis.rank)):
                out[span] = np.hypot(out[span], self._beyond(identity[columns[span]]))
        return out

    def matrix(self) -> Array:
        """The coefficients' covariance matrix."""
        p = self.basis.coordinates.width
        check_memory(4.0 * p * p, f"The covariance of {p:,} coefficients", "Use bse instead.")
        with np.errstate(over="ignore", invalid="ignore"):
            root = self.basis.matrix * self.sd
            out = root @ root.T
            for part in self._left_out:
                root = part.outside(np.eye(p)) * part.sd
                out += root @ root.T
            if self.basis.draws is not None:
                root = self.basis.draws.spread(sparse.csr_array(sparse.identity(p)))
                out += self.noise * root @ root.T
        return out

    def prediction_sd(self, x: Matrix, variances: Array | None = None) -> Array:
        """The standard error at each row of x: of the mean, or of a new observation.

        `variances` are those of the new observations, as multiples of σ².
        """
        kept, outside = np.empty((2, x.shape[0]))
        for span, block in chunks(x, self.basis.rank):
            kept[span] = norms(self.basis.whiten_chunk(x, span, block) * self.sd, axis=1)
            outside[span] = self._beyond(block)
        kept = np.hypot(kept, self.of_groups(x))
        if variances is not None:
            # The noise already holds a typical row's left-out signal, which must not count twice.
            absorbed = sum((part.sd * part.of.remainder) ** 2 for part in self._left_out) / self.df
            roots = np.sqrt(variances)
            with np.errstate(invalid="ignore"):  # 0 * inf, at a weight of zero
                beyond = np.hypot(outside, np.sqrt(max(self.noise - absorbed, 0)) * roots)
                outside = np.fmax(beyond, np.sqrt(self.noise) * roots)
        return np.hypot(kept, outside)

    def of_groups(self, x: Matrix) -> Array:
        """The standard error that its groups add to each row, given the shared coefficients."""
        levels = self.basis.levels
        if levels is None or not x.groups:
            return np.zeros(x.shape[0])
        return np.sqrt(self.noise * (levels.of_known(x.groups) + levels.of_new(x.groups)))

    def _beyond(self, block: Block) -> Array:
        """The standard error that the left-out directions, or a large text, add to each row."""
        out = np.zeros(block.shape[0])
        for part in self._left_out:
            out = np.hypot(out, part.sd * part.lengths(block))
        if self.basis.draws is not None:
            out = np.hypot(out, self.noise**0.5 * self.basis.draws.lengths(block))
        return out
