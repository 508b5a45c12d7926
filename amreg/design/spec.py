"""What a formula's design and a matrix's have in common."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np
import pandas as pd

from amreg.core.layout import ChainPlan
from amreg.core.matrix import Array, Matrix, times
from amreg.core.products.products import Products
from amreg.data.columns import Kind
from amreg.data.frames import Held
from amreg.design.groups import Group
from amreg.design.naming import Columns
from amreg.design.pairs import Offer
from amreg.errors import AmregError, Doubt, count
from amreg.formula.term_kinds import TermKind
from amreg.formula.whole_table import Written


@dataclass(frozen=True)
class Design:
    """The matrix of a table's usable rows, and where those lie among all of them."""

    x: Matrix
    offset: Array | None
    rows: Array | None
    index: pd.Index
    doubts: tuple[Doubt, ...] = ()
    gaps: dict[str, int] = field(default_factory=dict)

    @property
    def usable(self) -> Array | slice:
        """What picks the usable rows out of all the table's."""
        return slice(None) if self.rows is None else self.rows

    def take(self, rows: Array) -> "Design":
        """Some of the usable rows."""
        offset = None if self.offset is None else self.offset[rows]
        positions = rows if self.rows is None else self.rows[rows]
        return replace(self, x=self.x[rows], offset=offset, rows=positions)

    def beside(self, products: Products | None) -> "Design":
        """The same with the columns of any products."""
        return self if products is None else replace(self, x=products.beside(self.x))

    def linear_predictor(self, coefficients: Array) -> Array:
        """Xβ plus any offset, on the usable rows. The groups' effects may follow β."""
        values = times(self.x, coefficients)
        return values if self.offset is None else values + self.offset

    def on_all_rows(self, values: Array) -> Array:
        """The usable rows' values among all the table's rows, with NaN in the others."""
        if self.rows is None:
            return values
        out = np.full(len(self.index), np.nan)
        out[self.rows] = values
        return out

    def predictor_on_all_rows(self, coefficients: Array) -> Array:
        """The linear predictor of every row of the table."""
        values = self.linear_predictor(coefficients)
        if overflows := int((~np.isfinite(values)).sum()):
            raise AmregError(
                f"The prediction overflows in {count(overflows, 'row')}. "
                "Check those rows for extreme values."
            )
        return self.on_all_rows(values)


class Spec(Protocol):
    """All that a fit must keep in order to build its columns again."""

    @property
    def columns(self) -> Columns: ...

    @property
    def response(self) -> str:
        """The response's name."""

    @property
    def classes(self) -> list[str] | None:
        """The names of a binomial response's two classes, the event last, if it had names."""

    @property
    def heading(self) -> tuple[str, str]:
        """What to call the model, as a label and a line of text."""

    @property
    def kinds(self) -> Mapping[str, Kind]:
        """What each column of the data held."""

    @property
    def predictors(self) -> list[str]:
        """The columns of the data that the terms read."""

    @property
    def lagged_columns(self) -> set[str]:
        """The columns through which a prediction depends on earlier rows."""

    @property
    def functions(self) -> Mapping[str, object]:
        """The user's own functions that it calls."""

    def chain_plans(self) -> Iterable[ChainPlan]:
        """The terms whose chains are not simply their own columns."""

    @property
    def products(self) -> Products | None:
        """Those that interactions=True chose. Their columns and terms come last."""

    @property
    def groups(self) -> Sequence[Group]:
        """The groupings of its group terms, the largest first."""

    @property
    def series(self) -> Written | None:
        """What fit_series said of the model, if it wrote it."""

    @property
    def wants_own_chains(self) -> bool:
        """Has it a term that is meant for the decay rule?"""

    @property
    def default_ranks(self) -> Array:
        """Each term's place in the order, if the user gives none."""

    def with_products(self, products: Products) -> "Spec": ...

    def offer(self, term: int) -> Offer | None:
        """What a term's waves are made of, if it can have any."""

    def reads(self, term: int) -> frozenset[str]:
        """The columns of the data that a term reads."""

    def is_categorical(self, term: int) -> bool:
        """Is a term made only of categoricals?"""

    def kind(self, term: int) -> TermKind:
        """What a term says of itself."""

    def find_term(self, name: object) -> int | None:
        """The position of a term that the user names."""

    def before_their_margins(self, order: Array) -> list[str]:
        """Interactions that are fitted before a term that their contrasts lean on."""

    def replay(self, data: object, only: Array | None = None) -> Design:
        """The design of new data, on its complete rows or on the given ones."""

    def used(self, data: Held) -> pd.DataFrame | None:
        """The columns of the training data that the model reads; None if they are sparse."""

    def describe(self) -> dict[str, object]:
        """The spec as plain data, for the model file."""
