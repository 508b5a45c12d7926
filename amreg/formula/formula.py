"""A checked formula: its response, terms and offsets, and all that they refer to."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from amreg.data.names import Names
from amreg.errors import AmregError
from amreg.formula.expansion import Expansion
from amreg.formula.names import Binder, Scope
from amreg.formula.parser import Node, Syntax, parse
from amreg.formula.values import Constant


@dataclass(frozen=True)
class Formula:
    """Terms are tuples of keys into `variables`, in the order written."""

    text: str
    response: Node
    terms: list[tuple[str, ...]]
    variables: dict[str, Node]
    offsets: list[Node]
    intercept: bool
    response_columns: list[str]
    predictor_columns: list[str]
    mentioned: list[str]  # every column that the text needs to be read again, in the frame's order
    constants: dict[str, Constant]
    functions: dict[str, Callable[..., object]]
    warnings: list[str]

    @cached_property
    def columns(self) -> list[str]:
        """All the columns that a fit reads."""
        return list(dict.fromkeys(self.response_columns + self.predictor_columns))

    @cached_property
    def lagged_columns(self) -> set[str]:
        """The columns through which a row's terms depend on earlier rows."""
        nodes = (part for node in [*self.variables.values(), *self.offsets] for part in node.walk())
        lags = (node for node in nodes if node.calls("lags"))
        return {part.name for node in lags for part in node.walk() if part.kind is Syntax.COLUMN}


def read_formula(text: str, names: Names, scope: Scope) -> Formula:
    """Parse, expand and bind a formula against a frame's column names."""
    left, right = _sides(text)
    binder = Binder(names, scope)
    response_columns = binder.variable(left)
    expansion = Expansion(right, lambda: [n for n in names.all if n not in response_columns])
    reads = {key: binder.variable(node) for key, node in expansion.variables.items()}
    position = {key: at for at, key in enumerate(expansion.variables)}
    terms, offsets, used = [], [], {}
    for keys in expansion.terms:
        term = tuple(sorted(keys, key=position.__getitem__))
        nodes = [expansion.variables[key] for key in term]
        used.update(dict.fromkeys(term))
        if any(node.calls("offset") for node in nodes):
            if len(term) > 1:
                raise AmregError("An offset cannot be in an interaction. Add it alone with +.")
            offsets.append(nodes[0])
        elif term == (left.key,):
            raise AmregError(f"The response {left.text} is also a term. Remove it from the right.")
        else:
            terms.append(term)
    in_terms = {key for term in terms for key in term}
    return Formula(
        text=text,
        response=left,
        terms=terms,
        variables={key: node for key, node in expansion.variables.items() if key in in_terms},
        offsets=offsets,
        intercept=expansion.intercept,
        response_columns=response_columns,
        predictor_columns=list(dict.fromkeys(name for key in used for name in reads[key])),
        mentioned=[name for name in names.all if name in binder.columns],
        constants=binder.constants,
        functions=binder.functions,
        warnings=expansion.warnings,
    )


def _sides(text: str) -> tuple[Node, Node]:
    if not isinstance(text, str):
        raise AmregError(
            f"The formula must be text such as 'y ~ x1 + x2', not {type(text).__name__}. "
            "For arrays use amreg.fit_matrix(X, y)."
        )
    if "~" in text and not text.lstrip().startswith("~"):
        root = parse(text)
        if root.kind is Syntax.BINARY and root.symbols == ["~"]:
            return root.args[0], root.args[1]
        if root.kind is Syntax.BINARY and root.symbols[0] == "~":
            raise AmregError("The formula has more than one ~. Write it as response ~ terms.")
    raise AmregError(
        f"The formula {text[:60]!r} needs a response, then ~, then the terms, as in 'y ~ x1 + x2'."
    )
