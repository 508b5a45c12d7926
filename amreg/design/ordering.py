"""Turn ``order=`` and ``unshrunk=`` into an order of columns and their steps."""

import numbers
from collections import defaultdict
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from amreg.data.columns import Array
from amreg.design.formula_spec import FormulaSpec
from amreg.design.matrix_spec import MatrixSpec
from amreg.design.naming import INTERCEPT
from amreg.errors import AmregError, listing, nearest

Spec = FormulaSpec | MatrixSpec


@dataclass(frozen=True)
class Layout:
    """The columns in the order of the fit, with the step of each: 0 if it is unshrunk."""

    order: Array
    steps: Array
    tier: Array  # for each term: 0 if it is unshrunk, then 1, 2, ...; equal for a tie

    @property
    def free(self) -> int:
        """The number of unshrunk columns."""
        return int(np.count_nonzero(self.steps == 0))


def arrange(spec: Spec, order: Any, unshrunk: Any) -> Layout:
    """Lay the columns out. Within a tie, ordered bases take their steps side by side."""
    columns = spec.columns
    names = _sequence(unshrunk) if _is_group(unshrunk) else [] if unshrunk is None else [unshrunk]
    if columns.intercept and names and spec.find_term(INTERCEPT) is None:
        names = [name for name in names if not (isinstance(name, str) and name == INTERCEPT)]
    ties = None if order is None else _ties(order)
    tier = np.full(len(columns.terms), -1)
    for rank, group in enumerate([names, *(ties or [])]):
        for name in group:
            term = _find(spec, name, "order" if rank else "unshrunk")
            if tier[term] >= 0:
                first, second = ("order" if at else "unshrunk" for at in (tier[term], rank))
                where = f"twice in {first}" if first == second else "in both unshrunk and order"
                raise AmregError(
                    f"{name!r} is repeated: it is {where}. Name each of the terms "
                    f"{listing(columns.terms)} at most once."
                )
            tier[term] = rank
    rest = tier < 0
    tier[rest] = np.arange(1, rest.sum() + 1) if ties is None else len(ties) + 1
    by_column = np.append(tier, 0)[columns.term_of]
    rank_in_fit = by_column * (columns.rung.max(initial=0) + 1) + columns.rung * (by_column > 0)
    positions = np.argsort(rank_in_fit, kind="stable")
    return Layout(positions, np.cumsum(np.diff(rank_in_fit[positions], prepend=0) > 0), tier)


def _is_group(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes)


def _sequence(values: Any) -> list[Any]:
    found = values.tolist() if isinstance(values, np.ndarray) else list(values)
    return found if isinstance(found, list) else [found]


def _ties(order: Any) -> list[list[Any]]:
    if isinstance(order, Mapping | pd.Series):
        return _by_score(order)
    if not _is_group(order) or isinstance(order, Set | pd.DataFrame):
        shown = f"a {type(order).__name__}" if _is_group(order) else repr(order)
        raise AmregError(
            f"order cannot be {shown}. Give None, a list of terms with the most important "
            "first, a dict or Series of scores, 'pca' or amreg.pca(k)."
        )
    ties = [_sequence(item) if _is_group(item) else [item] for item in _sequence(order)]
    if not all(ties):
        raise AmregError("order has an empty tie. Remove it, or name terms in it.")
    return ties


def _by_score(scores: Any) -> list[list[Any]]:
    groups = defaultdict(list)
    for name, score in scores.items():
        if not isinstance(score, numbers.Real | np.bool_) or score != score:
            raise AmregError(
                f"The score of {name!r} in order is {score!r}. Give each term a number, higher "
                "for more important, or pass a plain list of terms."
            )
        groups[float(score)].append(name)
    return [groups[score] for score in sorted(groups, reverse=True)]


def _find(spec: Spec, name: Any, argument: str) -> int:
    term = spec.find_term(name)
    if term is not None:
        return term
    terms = spec.columns.terms
    hint = nearest(str(name), terms)
    if isinstance(name, str) and name == INTERCEPT and spec.columns.intercept:
        hint = " The intercept always comes first, unshrunk."
    raise AmregError(
        f"{argument} names {name!r}, which is not a term of the model.{hint} "
        f"The terms are {listing(terms, 30)}."
    )
