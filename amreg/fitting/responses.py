"""What the response's values are like, and whether they suit the family."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from amreg.core.families.family import Family, FamilyName
from amreg.errors import AmregError
from amreg.model.rows import Chunk


@dataclass(frozen=True)
class Response:
    """A summary of the rows that count, which merges across partitions."""

    low: float
    high: float
    total: float  # weighted
    weight: float
    fraction: float | None  # a value that is not a whole number, if one was looked for and found
    weighted: bool
    rows: int

    @classmethod
    def of(cls, chunk: Chunk, family: FamilyName) -> "Response":
        y, weights = chunk.y, chunk.weights
        if weights is not None:
            y, weights = y[weights > 0], weights[weights > 0]
        low, high = float(y.min(initial=np.inf)), float(y.max(initial=-np.inf))
        broken = y[y % 1 != 0] if family != "gaussian" or (low >= 0 and high <= 1) else y[:0]
        total, weight = (y.sum(), len(y)) if weights is None else (weights @ y, weights.sum())
        fraction = float(broken[0]) if len(broken) else None
        return cls(low, high, float(total), float(weight), fraction, weights is not None, len(y))

    @classmethod
    def merge(cls, parts: Sequence["Response"]) -> "Response":
        return cls(
            min(part.low for part in parts),
            max(part.high for part in parts),
            sum(part.total for part in parts),
            sum(part.weight for part in parts),
            next((part.fraction for part in parts if part.fraction is not None), None),
            parts[0].weighted,
            sum(part.rows for part in parts),
        )

    @property
    def binary(self) -> bool:
        """Does it hold both 0 and 1, and nothing else?"""
        return (self.low, self.high, self.fraction) == (0, 1, None)

    def trials(self, family: FamilyName) -> float:
        """How many single observations the rows stand for."""
        return self.weight if family == "binomial" else self.total

    def copies(self, family: Family) -> float:
        """The rows beyond its own that it stands for, if its weights count copies of a row."""
        counted = family.dispersion and self.fraction is None
        return max(self.weight - self.rows, 0) if counted else 0

    def usual_weight(self, family: FamilyName) -> float:
        """The working weight at the mean."""
        mean = self.total / self.weight
        return mean * (1 - mean) if family == "binomial" else mean

    def check(self, family: FamilyName, name: str) -> list[str]:
        """Refuse a response that the family cannot have. Returns any warnings."""
        if family == "binomial":
            self._check_shares(name)
        elif family != "gaussian":
            if self.low < 0:
                raise AmregError(
                    f"The response {name} has the negative value {self.low:g}, and counts cannot "
                    "be negative. Correct it, or leave out family=."
                )
            if self.high == 0:
                raise AmregError(f"The response {name} is 0 in every row. Check the column.")
        if family == "poisson" and self.fraction is not None:
            return [
                f"The response {name} has the value {self.fraction:g}, which is not a count, so "
                'the intervals may be wrong. Use family="quasipoisson", or model the counts with '
                "an offset(log(exposure))."
            ]
        if self.weight < self.rows / 2 and family in ("binomial", "poisson"):
            return [
                f"The weights add up to {self.weight:.3g} over {self.rows:,} rows. The {family} "
                "family takes a weight for a number of observations, so the fit sees very few "
                "and shrinks too much. If the weights are only relative, divide them by their mean."
            ]
        return []

    def _check_shares(self, name: str) -> None:
        if self.low < 0 or self.high > 1:
            raise AmregError(
                f"The response {name} has the value {self.low if self.low < 0 else self.high:g}, "
                "but a binomial response lies from 0 to 1. Compare it with the event, as in "
                f"I({name} == {self.high:g}), or write cbind(successes, failures)."
            )
        if self.high == 0 or self.low == 1:
            raise AmregError(
                f"The response {name} has only one class in the rows used, so there is nothing to "
                "tell apart. Include rows of both."
            )
        if self.fraction is not None and not self.weighted:
            raise AmregError(
                f"The response {name} has the proportion {self.fraction:g}. Give the number of "
                "trials behind each as weights=, or write cbind(successes, failures)."
            )
