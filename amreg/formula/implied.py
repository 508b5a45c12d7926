"""The terms that a formula implies but does not write out."""

from dataclasses import dataclass, field

from amreg.data.names import quote, spell
from amreg.errors import within
from amreg.formula.functions import kind_of
from amreg.formula.functions.smooths import is_cyclic
from amreg.formula.groups import random_effect
from amreg.formula.names import Binder
from amreg.formula.parser import Node, Syntax, column_node, parse
from amreg.formula.selection import is_dot
from amreg.formula.whole_table import AS_GROUP, Plan


@dataclass
class Implied:
    """Works on nodes that are not bound yet."""

    binder: Binder
    right: Node
    plan: Plan
    sweeps: bool = False  # an s(.) was met
    tied: set[str] = field(default_factory=set)

    def terms(self, node: Node) -> list[Node]:
        """What a variable stands for: itself, unless it is s(.) or a surface with its curves."""
        if not (node.args and self.binder.makes_chain(node)):
            return [node]
        if node.name == "s" and (group := random_effect(node)):
            return [parse(f"(1 | {self._source(group)})")]
        if node.name == "s" and is_dot(node.args[0]):
            return self._swept(node)
        if self._is_surface(node):
            node.name = "te"
            node.keywords = tuple("size" if name == "k" else name for name in node.keywords)
            self.binder.implied.append(node)
        if node.name in ("te", "ti") and self._is_curve(node):
            node.name = "s"  # as in mgcv, a surface of one column is its curve
            self.binder.implied.append(node)
        if not kind_of(node).with_curves:
            return [node]
        if (basis := node.argument("bs", len(node.args))) and isinstance(basis.constant, str):
            with within(node.text):  # before its curves can fail for a lesser reason
                is_cyclic(basis.constant, 2)
        inputs = filter(None, (node.argument("x", 0), node.argument("z", 1)))
        curves = [self._call(f"s({self._source(x)})") for x in inputs if not self._has_curve(x)]
        return [*curves, node]

    def indicators(self) -> list[Node]:
        """A term for each column whose gaps are filled."""
        nodes = [self._call(f"is.na({column_node(name).source})") for name in self.plan.gaps]
        self.tied.update(node.key for node in nodes)
        return nodes

    def _source(self, node: Node) -> str:
        return node.text if self.plan.unquoted else node.source

    def _call(self, text: str) -> Node:
        self.binder.implied.append(parse(text))
        return self.binder.implied[-1]

    def _swept(self, call: Node) -> list[Node]:
        self.sweeps = True
        given = zip(call.keywords[1:], call.args[1:], strict=True)
        others = "".join(f", {f'{key}=' if key else ''}{self._source(arg)}" for key, arg in given)
        nodes = []
        for name, k in self.plan.swept.items():
            if k == AS_GROUP:
                nodes.append(parse(f"(1 | {column_node(name).source})"))
                continue
            size = "" if call.argument("k", 1) else f", k={k}"
            node = self._call(f"s({quote(name)}{others}{size})") if k else column_node(name)
            node.text = f"s({spell(name)}{others})" if k else node.text
            nodes.append(node)
        self.tied.update(node.key for node in nodes)
        return nodes

    def _is_surface(self, node: Node) -> bool:
        """Is it s(x, z), in which a column stands where k would?"""
        if node.name != "s" or len(node.args) < 2 or node.keywords[1] is not None:
            return False
        parts = (part for part in node.args[1].walk() if part.kind in (Syntax.NAME, Syntax.QUOTED))
        return any(part.name in self.binder.names for part in parts)

    def _has_curve(self, x: Node) -> bool:
        calls = (node for node in self.right.walk() if node.calls("s", "te", "ti") and node.args)
        return any(node.args[0].key == x.key and self._is_curve(node) for node in calls)

    def _is_curve(self, node: Node) -> bool:
        if node.name == "s":
            return not self._is_surface(node)
        return node.keywords.count(None) == 1 and "z" not in node.keywords
