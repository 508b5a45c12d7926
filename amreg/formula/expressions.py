"""Work out the expressions of a formula."""

from dataclasses import replace
from typing import cast

import numpy as np

from amreg.data.columns import Column
from amreg.errors import AmregError, within
from amreg.formula import operators, user_functions
from amreg.formula.formula import Formula
from amreg.formula.functions import FUNCTIONS
from amreg.formula.names import python_name
from amreg.formula.parser import Node, Syntax
from amreg.formula.state import Memory, Past, Site
from amreg.formula.values import Value


class Expressions:
    """Works out a formula's expressions. A subclass says where columns and lags come from."""

    formula: Formula
    memory: Memory

    def column(self, name: str) -> Column:
        raise NotImplementedError

    def past(self, call: Node) -> Past:
        raise NotImplementedError

    def variable(self, node: Node) -> Column:
        """The value of a term's variable, an offset or the response."""
        if node.kind is Syntax.COLUMN:
            return self.column(node.name)
        with within(node.text), np.errstate(all="ignore"):
            value = self.value(node)
        if not isinstance(value, Column):
            raise AmregError(f"{node.text} is a constant, not a value for each row. Remove it.")
        return value

    def arguments(self, node: Node) -> list[Value]:
        """The values of a call's arguments."""
        with within(node.text), np.errstate(all="ignore"):
            return [self.value(arg) for arg in node.args]

    def call(self, node: Node, arguments: list[Value], memory: Memory) -> Column:
        """The value of a call on those, which learns from the rows of this memory."""
        with within(node.text), np.errstate(all="ignore"):
            return replace(cast(Column, self._apply(node, arguments, memory)), name=node.text)

    def value(self, node: Node) -> Value:
        """The value of any part of an expression."""
        if node.kind is Syntax.CONSTANT:
            return node.constant
        if node.kind is Syntax.COLUMN:
            return self.column(node.name)
        value = self._apply(node, [self.value(arg) for arg in node.args], self.memory)
        return replace(value, name=node.text) if isinstance(value, Column) else value

    def _apply(self, node: Node, values: list[Value], memory: Memory) -> Value:
        levelled = node.key in self.formula.levelled
        site = Site(node.key, node.text, memory, self.past(node), levelled=levelled)
        if node.kind is Syntax.UNARY:
            return operators.prefix(node.name, values[0])
        if node.kind is Syntax.BINARY:
            result = values[0]
            for symbol, operand in zip(node.symbols, values[1:], strict=True):
                result = operators.binary(site, symbol, result, operand)
            return result
        pairs = list(zip(node.keywords, values, strict=True))
        args = [value for keyword, value in pairs if keyword is None]
        named = {keyword: value for keyword, value in pairs if keyword is not None}
        if node.kind is Syntax.OWN_CALL:
            try:
                return user_functions.call(site, self.formula.functions[node.name], args, named)
            except AmregError as error:
                if node.name not in FUNCTIONS or site.replaying:
                    raise
                raise AmregError(
                    f"{error} This called your own function {node.name!r}, which hides the "
                    "built-in one. To use the built-in one, rename yours or pass context={}."
                ) from error.__cause__
        return FUNCTIONS[node.name](site, *args, **{python_name(k): v for k, v in named.items()})
