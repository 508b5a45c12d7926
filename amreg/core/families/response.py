"""What a response's values are like."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from amreg.core.matrix import Array


@dataclass(frozen=True)
class Response:
    """A summary of the rows that count, which merges across partitions."""

    rows: int
    low: float
    high: float
    total: float  # weighted
    weight: float
    fraction: float | None  # one of its values that is not a whole number
    weighted: bool

    @classmethod
    def of(cls, y: Array, weights: Array | None) -> "Response":
        if weights is not None:
            y = y[weights > 0]
            weights = weights[weights > 0]
        broken = y[:1] if len(y) and y[0] % 1 else y[y != np.floor(y)]
        return cls(
            rows=len(y),
            low=float(y.min(initial=np.inf)),
            high=float(y.max(initial=-np.inf)),
            total=float(y.sum() if weights is None else weights @ y),
            weight=float(len(y) if weights is None else weights.sum()),
            fraction=float(broken[0]) if len(broken) else None,
            weighted=weights is not None,
        )

    @classmethod
    def merge(cls, parts: Sequence["Response"]) -> "Response":
        return cls(
            rows=sum(part.rows for part in parts),
            low=min(part.low for part in parts),
            high=max(part.high for part in parts),
            total=sum(part.total for part in parts),
            weight=sum(part.weight for part in parts),
            fraction=next((part.fraction for part in parts if part.fraction is not None), None),
            weighted=parts[0].weighted,
        )

    @property
    def mean(self) -> float:
        return self.total / self.weight

    @property
    def whole(self) -> bool:
        return self.fraction is None

    @property
    def binary(self) -> bool:
        """Does it hold both 0 and 1, and nothing else?"""
        return (self.low, self.high, self.fraction) == (0, 1, None)
