"""Group terms, such as (1 | g) and (x || a/b), as lme4 writes them."""

from collections.abc import Iterator
from dataclasses import dataclass

from amreg.errors import AmregError
from amreg.formula.functions.factors import GROUP
from amreg.formula.parser import Node, Syntax, tokens

Term = tuple[str, ...]


@dataclass(frozen=True)
class GroupTerm:
    """Columns whose coefficients vary by level, and may be correlated with each other."""

    text: str
    by: str  # the key of the variable that gives each row's level
    terms: tuple[Term, ...]
    intercept: bool


def is_condition(node: Node) -> bool:
    """Is it a comparison or a combination of them?"""
    symbol = node.symbols[0] if node.symbols else ""
    if symbol == "|":
        return all(map(is_condition, node.args))
    if symbol == "%in%":
        return node.args[-1].calls("c") or node.args[-1].kind is Syntax.CONSTANT
    return symbol in ("<", ">", "<=", ">=", "==", "!=", "&", "!")


def is_group(node: Node) -> bool:
    return node.bracketed and node.symbols == ["|"] and not is_condition(node)


def random_effect(node: Node) -> Node | None:
    """The g of mgcv's s(g, bs="re"), which means (1 | g)."""
    basis = node.argument("bs", len(node.args))
    if basis is None or basis.constant != "re":
        return None
    if len(node.args) != 2 or node.keywords[0] is not None:
        raise AmregError(
            f"{node.text} is not supported. Write (0 + x | g) for a slope that varies by group, "
            "or (1 | a:b) for the combinations of two groups."
        )
    return node.args[0]


def groups_in(right: Node) -> Iterator[Node]:
    """The group terms of a right side, wherever they stand in its sums."""
    if is_group(right):
        yield right
    elif right.symbols and right.symbols[0] in ("+", "-"):
        for arg in right.args:
            yield from groups_in(arg)


def level_of(parts: list[Node]) -> Node:
    """The variable that has a level for each combination of these."""
    text = ":".join(part.text for part in parts)
    key = f"{GROUP}({','.join(sorted(part.key for part in parts))})"
    return Node(Syntax.CALL, GROUP, text, key, tuple(parts), (None,) * len(parts))


def group_terms(node: Node, by: str, terms: list[Term], intercept: bool) -> list[GroupTerm]:
    """With ||, the intercept and each term stand apart."""
    text = f"({node.text})"
    if not (terms or intercept):
        raise AmregError(f"{text} leaves nothing to vary by group. Write (1 | g), or (0 + x | g).")
    whole, *sides = (tokens(part.source).count("||") for part in (node, *node.args))
    if whole == sum(sides):
        return [GroupTerm(text, by, tuple(terms), intercept)]
    alone = [GroupTerm(text, by, (), True)] * intercept
    return alone + [GroupTerm(text, by, (term,), False) for term in terms]
