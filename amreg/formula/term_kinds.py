"""What a formula function says of the terms that it makes, beyond their columns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeVar

Made = TypeVar("Made", bound=Callable[..., object])


@dataclass(frozen=True)
class TermKind:
    """The defaults are those of a plain column. Used as a decorator, it marks a function."""

    # Its panel: a curve or a surface over its inputs, or coefficients by lag, column or word.
    panel: Literal["curve", "lags", "columns", "words", "surface"] = "curve"
    chain: bool = False  # it makes a chain of its own, and so must stand alone
    listed: bool = True  # its coefficients mean something one by one
    with_curves: bool = False  # a curve of each of its two inputs joins the terms
    text: bool = False  # it reads a text, which no plot can vary
    counts: str = ""  # the pieces of a text that it has a column for
    needs_spaces: bool = False  # it relies on the spaces in a text to find them
    cyclic: bool = False  # it repeats with time, so it cannot take dates as categories
    learnt: bool = False  # once it is fitted, its values no longer depend on its first argument
    range_key: str = ""  # the name of a learnt list that spans its input, for when no rows are held
    about_intercept: str = ""  # how it bears on the meaning of the intercept

    def __call__(self, function: Made) -> Made:
        KINDS[function] = self
        return function


PLAIN = TermKind()
KINDS: dict[object, TermKind] = {}
