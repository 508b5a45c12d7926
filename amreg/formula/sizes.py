"""How large a model a table gets under s(.) and interactions=True. More rows can bear more."""

import numpy as np

# The curves together have at most so many directions, and the products make up at most so many.
_CURVES, _ALL = 500, 1300


def _growth(rows: int) -> float:
    """0 up to 3,000 rows, and 1 from 30,000."""
    return float(np.clip(np.log10(max(rows, 1) / 3000), 0, 1))


def curve_size(rows: int, curves: int) -> int:
    """The k of each of so many curves."""
    return int(np.clip(_CURVES // max(curves, 1), 4, round(12 * 8 ** _growth(rows))))


def most_waves(rows: int) -> int:
    return round(8 * 2 ** _growth(rows))


def most_products(rows: int, directions: int) -> int:
    """Beside a plain fit with so many directions."""
    return int(np.clip(_ALL - directions, 400, round(400 * 3 ** _growth(rows))))
