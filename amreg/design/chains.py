"""How each term of a formula becomes a chain."""

from collections.abc import Iterator, Mapping
from itertools import combinations

import numpy as np

from amreg.core.layout import ChainPlan, Flat, Smooth
from amreg.core.matrix import Array
from amreg.design.codings import Coding
from amreg.design.naming import CodedTerm, Columns
from amreg.errors import AmregError
from amreg.formula.formula import Formula, group_term, grouping


def chain_plans(
    formula: Formula, codings: Mapping[str, Coding], coded: list[CodedTerm], columns: Columns
) -> Iterator[ChainPlan]:
    """All the terms but single numbers and ordered bases, whose own columns are their chains."""
    crossed = any(len(term) > 1 for term in formula.terms)
    position = {frozenset(term): at for at, term in enumerate(formula.terms)} if crossed else {}
    # With no intercept, a categorical that has a dummy for each level carries the constant.
    constant = [at for at, parts in enumerate(coded) if len(parts) == 1 and not parts[0][1]]

    def of(terms: list[int]) -> Array:
        return np.concatenate([np.zeros(0, dtype=np.intp), *map(columns.of, sorted(set(terms)))])

    for at, term in enumerate(formula.terms):
        coding = codings[term[0]]
        node = formula.variables[term[0]]
        if len(term) == 1 and coding.labels is None:
            continue
        own = columns.of(at)
        chain_kind = coding.chain_kind
        if isinstance(chain_kind, Smooth):
            if not (formula.intercept or constant):
                raise AmregError(f"{node.text} needs the intercept for its height. Keep it.")
            by = grouping(node)
            group = None if by is None else group_term(by, formula.terms, formula.variables)
            margins = of(constant if group is None else [*constant, group])
            for level in np.split(own, len(own) // len(chain_kind.wiggles)):
                yield ChainPlan(at, level, chain_kind, margins)
        elif chain_kind is not None:
            yield ChainPlan(at, own, chain_kind)
        elif len(term) > 1:
            inner = (frozenset(keys) for n in range(1, len(term)) for keys in combinations(term, n))
            candidates = inner if len(term) < 10 else (k for k in position if k < frozenset(term))
            yield ChainPlan(at, own, Flat(), of([position[k] for k in candidates if k in position]))
        elif len(own) > 1 and not columns.inner_step[own].any():
            yield ChainPlan(at, own, Flat())
