"""Column labels: how to find one, and how a formula spells it."""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from functools import cached_property

import pandas as pd

from amreg.errors import AmregError, listing, nearest

# What a formula reads as a name without backticks.
NAME = r"(?:[A-Za-z_.]|[^\x00-\x7f\s])(?:[A-Za-z0-9_.]|[^\x00-\x7f\s])*"


def quote(name: str) -> str:
    """A column's name in backticks."""
    return "`" + name.replace("\\", "\\\\").replace("`", "\\`") + "`"


def spell(name: str) -> str:
    """A column's name as a formula would have to write it."""
    return name if re.fullmatch(rf"(?!\.[0-9]){NAME}", name) else quote(name)


def as_number(label: str) -> float | None:
    """The number that a label spells, if it does."""
    plain = re.fullmatch(r"\s*[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?\s*", label)
    return float(label) if plain else None


def repeated(names: list[str]) -> set[str]:
    """The names that occur more than once."""
    if len(set(names)) == len(names):
        return set()
    return {name for name, times in Counter(names).items() if times > 1}


class Names:
    """A frame's column labels, as text."""

    def __init__(self, labels: Iterable[Hashable], index: Iterable[Hashable] = ()) -> None:
        if isinstance(labels, pd.MultiIndex):
            raise AmregError("The columns have several levels of labels. Flatten them to one.")
        self.all = list(map(str, labels.tolist() if isinstance(labels, pd.Index) else labels))
        self._positions = {name: position for position, name in enumerate(self.all)}
        self._index = list(index)
        self._repeated = repeated(self.all)

    def __contains__(self, name: str) -> bool:
        return name in self._positions or self.own(name) in self._positions

    def own(self, name: str) -> str:
        """The frame's spelling of a label. A number is one label however it is spelt."""
        if name in self._positions or (value := as_number(name)) is None:
            return name
        spellings = self._by_number.get(value, [name])
        if len(set(spellings)) > 1:
            raise AmregError(f"{name} could mean the column {listing(spellings)}. Rename one.")
        return spellings[0]

    @cached_property
    def _by_number(self) -> dict[float | None, list[str]]:
        found = defaultdict(list)
        for name in self.all:
            found[as_number(name)].append(name)
        return dict(found)

    def position(self, name: str) -> int:
        """Where the one column of this name is."""
        if not self._repeated and (found := self._positions.get(name)) is not None:
            return found
        name = self.own(name)
        if name in self._repeated:
            raise AmregError(
                f"The data has duplicate columns labelled {name!r}. Rename or drop all but one."
            )
        if name not in self._positions:
            raise self.absent(name)
        return self._positions[name]

    def absent(self, name: str) -> AmregError:
        """The error for a name that is no column."""
        hint = nearest(name, self.all) or f" Its columns are {listing(self.all)}."
        if misread := self._misread(name):
            hint = f" Its columns are {listing(self.all, 4)}. {misread}"
        elif name in self._index:
            hint = " It is in the index: call reset_index() first."
        elif any(name in other and not other.isidentifier() for other in self.all):
            hint += " In a formula, put a name with spaces or symbols in `backticks`."
        return AmregError(f"The data has no column {name!r}.{hint}")

    def _misread(self, name: str) -> str | None:
        """What went wrong in reading a file, if the labels show it."""
        if not self.all:
            return None
        if self.all[0].lstrip('\ufeff"').lower().startswith("sep="):
            return (
                "The file's first line names its separator, and was taken for the header. Read it "
                "again with header=1 and that separator as sep=."
            )
        if name in (label.strip() for label in self.all):
            return "The labels are padded. Clean them with data.rename(columns=str.strip)."
        for separator in (";", "\t", "|", ",", " "):
            pieces = [label.split(separator) for label in self.all]
            if any(name in (piece.strip("\"' ") for piece in own) for own in pieces) and (
                separator != " " or (len(self.all) == 1 and len(self._index) < 2)
            ):
                return f"The file seems to have another separator. Read it with sep={separator!r}."
        unnamed = sum(label.startswith("Unnamed: ") for label in self.all[1:])
        if (unnamed and unnamed >= len(self.all) / 2) or (
            len(self.all) == 1 and len(self._index) > 1 and None in self._index
        ):
            return (
                "A title above the header seems to have been taken for it. Read the file again "
                "with header=1, or with the number of the line that has the labels, counted from 0."
            )
        if len(self.all) == 1 and name not in self._index and " " in self.all[0]:
            return "If the data came from a file, check sep= and header=."
        return None
