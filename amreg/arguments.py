"""Say what is wrong with the arguments of a call, and which ones the function has."""

import functools
import inspect
from collections.abc import Callable, Collection, Mapping
from typing import ParamSpec, TypeVar

from amreg.errors import AmregError, count, listing, nearest

Given = ParamSpec("Given")
Result = TypeVar("Result")

# What to do in place of an argument that R's or statsmodels' functions have.
_INSTEAD = {
    "link": "Each family has one link. For another use statsmodels' GLM.",
    "subset": "Pass only the rows that you want, as in data.query('x > 0').",
    "offset": "Put offset(x) in the formula.",
    **dict.fromkeys(["random", "groups", "re_formula"], "Put (1 | g) or (x | g) in the formula."),
    "REML": "Groups are always fitted by REML, so leave it out.",
    "contrasts": "Put C(g, Sum) or the like in the formula.",
    "knots": "Give the knots in the formula, as in ns(x, knots=c(1, 2)).",
    "type": 'Write scale="response", "link" or "terms".',
    **dict.fromkeys(["se_fit", "se"], 'Write interval="confidence".'),
}


class _WrongArguments(AmregError, TypeError):
    """Programs may catch either."""


def fault(
    takes: inspect.Signature, placed: int, named: Collection[str], instead: Mapping[str, str]
) -> str | None:
    """What is wrong with a call that gives so many arguments by position, and these by name."""
    parameters = takes.parameters.values()
    fixed = [p for p in parameters if p.kind is not p.VAR_POSITIONAL]
    by_position = [p.name for p in fixed if p.kind is not p.KEYWORD_ONLY]
    by_name = [p.name for p in fixed if p.kind is not p.POSITIONAL_ONLY]
    for name in named:
        if name not in by_name:
            advice = f" {instead[name]}" if name in instead else nearest(name, by_name)
            return f"has no argument {name}.{advice}"
        if name in by_position[:placed]:
            return f"is given {name} twice, by name and as argument {by_position.index(name) + 1}."
    if placed > len(by_position) and len(fixed) == len(parameters):
        return f"takes at most {count(len(by_position), 'argument')} by position, and has {placed}."
    given = {*by_position[:placed], *named}
    lacking = [p.name for p in fixed if p.default is p.empty and p.name not in given]
    return f"needs {listing(lacking, quote=False)}." if lacking else None


def checked(function: Callable[Given, Result]) -> Callable[Given, Result]:
    """A public function that answers wrong arguments with an `AmregError`."""
    takes = inspect.signature(function)
    find = functools.lru_cache(functools.partial(fault, takes, instead=_INSTEAD))

    @functools.wraps(function)
    def call(*args: Given.args, **named: Given.kwargs) -> Result:
        if found := find(len(args), tuple(named)):
            names = listing((name for name in takes.parameters if name != "self"), 20, quote=False)
            raise _WrongArguments(f"{function.__name__} {found} Its arguments are {names}.")
        return function(*args, **named)

    return call
