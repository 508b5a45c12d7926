"""The terms that are linear in the response's own past, as a polynomial in the lag operator."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import polynomial

from amreg.core.matrix import Array
from amreg.formula.formula import Formula
from amreg.formula.parser import Node


def is_differenced(formula: Formula) -> bool:
    return any(node.calls("diff") for node in formula.response.walk())


def lag_polynomial(
    formula: Formula, coefficients: Sequence[Array], lags_of: Callable[[Node], Sequence[int]]
) -> Array:
    """The left side less those terms, given each term's coefficients and the lags of each call."""

    def in_lags(node: Node) -> tuple[str, Array]:
        """The key of what a node's polynomial acts on, and that polynomial."""
        inner = node.argument("x", 0)
        if inner is None or not node.calls("lag", "diff"):
            return node.key, np.ones(1)
        key, within = in_lags(inner)
        own = np.bincount(lags_of(node), [1.0] if node.calls("lag") else [1.0, -1.0])
        return key, polynomial.polymul(own, within)

    base, total = in_lags(formula.response)
    for term, values in zip(formula.terms, coefficients, strict=True):
        node = formula.variables[term[0]]
        inner = node.argument("x", 0) if node.calls("lags") else None
        lags = [0] if inner is None else list(lags_of(node))
        key, within = in_lags(inner or node)
        if len(term) == 1 and key == base and len(values) == len(lags):
            total = polynomial.polysub(total, polynomial.polymul(np.bincount(lags, values), within))
    return total
