"""A formula with all that it learnt, which turns any frame into the same design."""

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd
from scipy import sparse

from amreg.core.layout import ChainPlan
from amreg.core.matrix import Array, Matrix
from amreg.data.columns import Column, Kind, Numbers, as_categories
from amreg.data.frames import Held
from amreg.data.names import Names
from amreg.data.table import Table
from amreg.design.chains import chain_plans
from amreg.design.codings import Coding, Survey, check_not_empty
from amreg.design.frame_matrix import FrameMatrix, Piece, Plan, expand, expand_sparse
from amreg.design.naming import CodedTerm, Columns, coded_terms, name_columns
from amreg.design.spec import Design
from amreg.errors import AmregError, Doubt
from amreg.formula.evaluation import RESPONSE, Evaluator, ModelFrame, model_frame
from amreg.formula.formula import Formula
from amreg.formula.functions import kind_of
from amreg.formula.gaps import gap_doubts
from amreg.formula.operators import known_positions
from amreg.formula.parser import Syntax, one_line, parse
from amreg.formula.state import Memory, Mode
from amreg.formula.term_kinds import TermKind

# Beyond so many levels, a categorical's dummies are held as a sparse matrix.
_MANY_LEVELS = 100


@dataclass(frozen=True)
class FormulaSpec:
    """What a fit must keep in order to build its columns again."""

    formula: Formula
    kinds: dict[str, Kind]  # what each column of the data held
    state: dict[str, object]
    codings: dict[str, Coding]

    @classmethod
    def learn(
        cls,
        formula: Formula,
        table: Table,
        weights: object,
        na_action: str,
        rows: Array | None = None,
    ) -> tuple["FormulaSpec", ModelFrame, list[str]]:
        """Learn from a table, or from the masked rows of it. Also returns the warnings."""
        check_not_empty(table.n)
        evaluator = Evaluator(formula, table, Memory(rows=rows), formula.columns)
        if formula.time is not None:
            evaluator.timeline.learn()
        frame = model_frame(evaluator, response=True, weights=weights)
        survey = Survey.of(frame, evaluator.memory.doubts + gap_doubts(evaluator, frame, weights))
        survey.check_rows(na_action)
        codings, warnings = survey.codings()
        kinds = {name: column.kind for name, column in evaluator.columns.items()}
        return (
            cls(formula, kinds, evaluator.memory.state, codings),
            frame,
            formula.warnings + warnings,
        )

    @property
    def response(self) -> str:
        """The response's name."""
        node = self.formula.response
        return str(node.name if node.kind is Syntax.COLUMN else node.text)

    @property
    def classes(self) -> list[str] | None:
        return cast(list[str] | None, self.state.get(f"levels {RESPONSE}"))

    @property
    def heading(self) -> tuple[str, str]:
        return "Formula", one_line(self.formula.text)

    @property
    def predictors(self) -> list[str]:
        return self.formula.predictor_columns

    @property
    def lagged_columns(self) -> set[str]:
        return self.formula.lagged_columns

    @property
    def functions(self) -> Mapping[str, object]:
        return self.formula.functions

    def chain_plans(self) -> Iterable[ChainPlan]:
        return self._chain_plans

    @cached_property
    def _chain_plans(self) -> list[ChainPlan]:
        return list(chain_plans(self.formula, self.codings, self._coded, self.columns))

    def describe(self) -> dict[str, object]:
        return {
            "formula": self.formula.text,
            "data_columns": self.formula.mentioned,
            "constants": self.formula.constants,
            "functions": list(self.functions),
            "time": self.formula.time,
            "aside": self.formula.aside,
            "by_spelling": self.formula.by_spelling,
            "ranges": self.formula.ranges,
            "yes_no": self.formula.yes_no,
            "kinds": self.kinds,
            "state": self.state,
            "codings": self.codings,
        }

    @cached_property
    def _coded(self) -> list[CodedTerm]:
        return coded_terms(self.formula, self.codings)

    @cached_property
    def columns(self) -> Columns:
        """The design's columns."""
        return name_columns(self.formula, self.codings, self._coded)

    @cached_property
    def _plan(self) -> Plan:
        edges = np.searchsorted(self.columns.term_of, np.arange(len(self._coded) + 1)).tolist()
        plain = []
        others = []
        scattered = []
        skipped = 0
        for start, stop, parts in zip(edges, edges[1:], self._coded, strict=False):
            key = parts[0][0]
            if len(parts) == 1 and self.codings[key].labels is None:
                plain.append((start - skipped, key))
                continue
            pieces = [self._piece(*part) for part in parts]
            if self.codings[key].sparse or max(piece.dummies for piece in pieces) > _MANY_LEVELS:
                scattered.append((slice(start, stop), pieces))
                skipped += stop - start
            else:
                others.append((slice(start - skipped, stop - skipped), pieces))
        return Plan(
            len(self.columns.names) - skipped, self.formula.intercept, plain, others, scattered
        )

    def _piece(self, key: str, reduced: bool) -> Piece:
        coding = self.codings[key]
        if coding.contrast is None:
            return Piece(key)
        return Piece(key, len(coding.labels or ()), reduced, coding.matrix() if reduced else None)

    def design(self, frame: ModelFrame, index: pd.Index, doubts: Iterable[Doubt] = ()) -> Design:
        """The design of an evaluated table."""
        items = frame.variables.items() if frame.kept else ()
        values = {key: _encode(column, self.codings[key], frame.rows) for key, column in items}
        x = Matrix(FrameMatrix(self._plan, values, frame.n, frame.rows))
        if self._plan.sparse:
            blocks = [self._sparse_block(frame, values, *term) for term in self._plan.sparse]
            columns = np.r_[tuple(span for span, _ in self._plan.sparse)]
            dummies = not any(coding.sparse for coding in self.codings.values())
            x = Matrix(
                x.dense, sparse.csr_array(sparse.hstack(blocks, format="csr")), columns, dummies
            )
        offset = frame.on_rows(frame.offset)
        return Design(x, offset, frame.rows, index, tuple(doubts), frame.gaps)

    def _sparse_block(
        self, frame: ModelFrame, values: dict[str, Array], span: slice, pieces: list[Piece]
    ) -> sparse.csr_array:
        if not frame.kept:
            return sparse.csr_array((0, span.stop - span.start))
        column = frame.variables[pieces[0].key]
        rows = slice(None) if frame.rows is None else frame.rows
        if isinstance(column, Numbers) and column.sparse is not None:
            return column.sparse if frame.rows is None else column.sparse[rows]
        return expand_sparse(pieces, values, rows)

    def term_block(self, term: int, variables: Mapping[str, Column]) -> Array:
        """One dense term's columns, from the values of its variables."""
        pieces = [self._piece(*part) for part in self._coded[term]]
        values = {p.key: _encode(variables[p.key], self.codings[p.key], None) for p in pieces}
        return expand(pieces, values, slice(None)).T.astype(np.float64)

    def kind(self, term: int) -> TermKind:
        kinds = [kind_of(self.formula.variables[key]) for key in self.formula.terms[term]]
        return kinds[0] if len(kinds) == 1 else TermKind(listed=all(kind.listed for kind in kinds))

    def replay(self, data: object, only: Array | None = None) -> Design:
        """The design of new data, on its complete rows or on the given ones."""
        evaluator = self.evaluator(self.formula.table(data), self.formula.predictor_columns)
        frame = model_frame(evaluator, response=False, only=only)
        return self.design(frame, evaluator.table.frame.index, evaluator.memory.doubts)

    def evaluator(self, table: Table, names: list[str]) -> Evaluator:
        """What works out the formula on these columns of new data."""
        return Evaluator(self.formula, table, Memory(self.state, Mode.REPLAY), names, self.kinds)

    def used(self, data: Held, weights: str | None = None) -> pd.DataFrame:
        """The columns of a frame that the formula reads, and any that holds the weights."""
        table = self.formula.table(data)
        others = [name for name in (self.formula.time, weights) if name and name in table.names]
        return table.select([*self.formula.columns, *others])

    def find_term(self, name: object) -> int | None:
        """The position of a term, however it is spaced and in whatever order it is multiplied."""
        if isinstance(name, bool) or not isinstance(name, str | numbers.Real):
            return None
        if (name := str(name)) in self._by_name:
            return self._by_name.position(name)
        try:
            node = parse(name)
        except AmregError:
            return None if name == name.strip() else self.find_term(name.strip())
        spelt = node.kind is Syntax.QUOTED and frozenset([node.key]) not in self._by_keys
        if spelt and node.name in self._by_name:
            return self._by_name.position(node.name)
        crossed = node.kind is Syntax.BINARY and node.symbols[0] == ":"
        return self._by_keys.get(frozenset(part.key for part in (node.args if crossed else [node])))

    @cached_property
    def _by_name(self) -> Names:
        return Names(self.columns.terms)

    @cached_property
    def _by_keys(self) -> dict[frozenset[str], int]:
        return {frozenset(term): position for position, term in enumerate(self.formula.terms)}

    def before_their_margins(self, order: Array) -> list[str]:
        """Interactions that are fitted before a term that their contrasts lean on."""
        place = {term: at for at, term in enumerate(dict.fromkeys(self.columns.term_of[order]))}
        found = []
        for index, parts in enumerate(self._coded):
            for key, reduced in parts if len(parts) > 1 else ():
                margin = self._by_keys.get(frozenset(self.formula.terms[index]) - {key})
                leans = reduced and self.codings[key].contrast == "treatment"
                if leans and margin is not None and place[margin] > place[index]:
                    found.append(self.columns.terms[index])
                    break
        return found


def _encode(column: Column, coding: Coding, rows: Array | None) -> Array:
    if coding.contrast is not None:
        return known_positions(as_categories(column), list(coding.labels or ()), rows)
    if not isinstance(column, Numbers) or len(column.labels or ()) != len(coding.labels or ()):
        raise AmregError(
            f"{column.name} gives another kind of value than it did in the fit. "
            "Check the data, and any function of your own in it."
        )
    return column.values
