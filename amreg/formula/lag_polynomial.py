"""Expressions that are linear in a series' past, as polynomials in the lag operator."""

from collections.abc import Callable, Sequence

import numpy as np

from amreg.core.matrix import Array
from amreg.formula.parser import Node

LagsOf = Callable[[Node], Sequence[int]]


def in_lags(node: Node, lags_of: LagsOf) -> tuple[Node, Array]:
    """What a run of lag() and diff() acts on, and its weight on that at each lag from 0."""
    inner = node.argument("x", 0)
    if inner is None or not node.calls("lag", "diff"):
        return node, np.ones(1)
    base, within = in_lags(inner, lags_of)
    own = np.bincount(lags_of(node), [1.0] if node.calls("lag") else [1.0, -1.0])
    return base, np.convolve(own, within)
