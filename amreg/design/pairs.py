"""What a design offers for products, and how its columns and terms are named with them."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from amreg.core.layout import ALL_TERMS
from amreg.core.matrix import Array
from amreg.core.products.products import Products
from amreg.core.products.waves import Inputs
from amreg.design.naming import Columns
from amreg.formula.term_kinds import TermKind

# So many of a term's components or columns have waves.
SCORES = 10
MOST_LEVELS = 1000  # a categorical with more has none
PAIR = TermKind("surface", listed=False)


@dataclass(frozen=True)
class Offer:
    """A term that can pair, and what its waves are made of."""

    term: int
    kind: Literal["number", "levels", "scores"]
    inputs: Inputs
    depth: Array | None = None  # of scores
    inner: bool = False  # its waves also pair with each other

    @classmethod
    def of_columns(cls, term: int, columns: Columns) -> "Offer":
        """A single column is a number. Several are scores, as deep as their steps."""
        own = columns.of(term)[:SCORES]
        inputs = Inputs(own, np.eye(len(own)), np.zeros(len(own)))
        if len(own) == 1:
            return cls(term, "number", inputs)
        steps = columns.inner_step[own]
        depth = 2 * np.log(steps + 1.0) if steps.any() else np.full(len(own), np.log(len(own)))
        return cls(term, "scores", inputs, depth)

    @classmethod
    def of_levels(cls, term: int, own: Array, coded: Array, *, ordered: bool) -> "Offer":
        """A categorical, given the values of its `own` columns for each level."""
        constant = len(coded) - len(own)  # 1 unless it has a dummy for every level
        dummies = np.linalg.inv(np.hstack([np.ones((len(coded), constant)), coded]))
        inputs = Inputs(own, dummies[constant:], dummies[:constant].sum(axis=0))
        if ordered:
            return cls(term, "number", inputs.then(np.zeros(1), np.arange(len(coded))[:, None]))
        return cls(term, "levels", inputs)


def with_pairs(columns: Columns, products: Products | None, names: list[str]) -> Columns:
    """The columns with the products after them. `names` says what each term is called in a pair."""
    if products is None:
        return columns
    called = dict(enumerate(names)) | {ALL_TERMS: "components"}
    taken = set(columns.terms)
    pairs = []
    for a, b in products.terms:
        pairs.append(f"{called[a]}:{called[b]}")
        while pairs[-1] in taken:
            pairs[-1] += "'"
        taken.add(pairs[-1])
    number = np.arange(len(products.variable)) - np.searchsorted(
        products.variable, products.variable
    )
    sides = zip(products.pair, number[products.left] + 1, number[products.right] + 1, strict=True)
    return replace(
        columns,
        names=[*columns.names, *(f"{pairs[at]}[{left}:{right}]" for at, left, right in sides)],
        terms=[*columns.terms, *pairs],
        term_of=np.append(columns.term_of, len(columns.terms) + products.pair),
        inner_step=np.append(columns.inner_step, 0 * products.pair),
        pairs=len(pairs),
    )
