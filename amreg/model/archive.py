"""A tree of plain data and arrays, as a ZIP of JSON and NumPy files."""

import io
import json
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from itertools import pairwise
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from amreg.core.matrix import Array

# What a file holds is not known until `build` has checked it against a class.
Tree = dict[str, Any]
Built = TypeVar("Built")

HEADER = "model.json"
_LONG = 200  # longer lists of numbers or of text are kept out of the JSON


def flatten(value: object) -> object:
    """Dataclasses as dicts of their fields, and tuples as lists."""
    if is_dataclass(value):
        return {part.name: flatten(getattr(value, part.name)) for part in fields(value)}
    if isinstance(value, Mapping):
        return {key: flatten(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [flatten(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def build(kind: type[Built], tree: object) -> Built:
    """The reverse of `flatten`, which raises ValueError if the data is not of this type."""
    built: Built = _build(kind, tree)
    return built


def _build(kind: Any, tree: object) -> Any:
    origin, args = get_origin(kind) or kind, get_args(kind)
    if origin in (Union, UnionType):
        return _build(next(arg for arg in args if _suits(arg, tree)), tree)
    if not _suits(kind, tree):
        raise ValueError(f"{str(tree)[:40]} stands where {kind} belongs")
    if isinstance(tree, dict):
        if origin is dict:
            return {key: _build(args[1], item) for key, item in tree.items()}
        hints = get_type_hints(kind)
        return kind(**{name: _build(hints[name], item) for name, item in tree.items()})
    return origin(_build(args[0], item) for item in tree) if isinstance(tree, list) else tree


def _suits(kind: Any, tree: object) -> bool:
    origin = get_origin(kind) or kind
    if origin is Literal:
        return tree in get_args(kind)
    if is_dataclass(kind):
        return isinstance(tree, dict) and tree.keys() <= {part.name for part in fields(kind)}
    plain = {tuple: list, float: int | float, None: NoneType}.get(origin, origin)
    return isinstance(tree, np.ndarray if kind is Array else plain)


def pack(tree: Tree) -> bytes:
    """The archive's bytes. The key "arrays" says where in the tree each array belongs."""
    arrays: dict[int, tuple[str, Array]] = {}
    places: list[Tree] = []

    def member(values: Array) -> str:
        return arrays.setdefault(id(values), (f"{len(arrays)}.npy", values))[0]

    def strip(value: object, path: list[str | int]) -> object:
        if isinstance(value, dict):
            return {key: strip(item, [*path, key]) for key, item in value.items()}
        held = set(map(type, value)) if isinstance(value, list) and len(value) > _LONG else set()
        if isinstance(value, np.ndarray):
            places.append({"at": path, "array": member(value)})
        elif held in ({float}, {int}):
            places.append({"at": path, "list": member(np.array(value))})
        elif isinstance(value, list) and held == {str}:
            text = np.frombuffer("".join(value).encode("utf-8", "surrogatepass"), np.uint8)
            lengths = np.array(list(map(len, value)), dtype=np.uint32)
            places.append({"at": path, "text": member(text), "lengths": member(lengths)})
        elif isinstance(value, list):
            return [strip(item, [*path, at]) for at, item in enumerate(value)]
        else:
            return value
        return None

    header = {key: strip(value, [key]) for key, value in tree.items()} | {"arrays": places}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(HEADER, json.dumps(header, indent=1))
        for name, values in arrays.values():
            with archive.open(name, "w", force_zip64=values.nbytes > 2**30) as file:
                np.save(file, values, allow_pickle=False)
    return buffer.getvalue()


def unpack(header: Tree, archive: zipfile.ZipFile) -> Tree:
    """The header with its arrays in place. Arrays that it does not place go under "members"."""
    members = {
        name: np.load(io.BytesIO(archive.read(name)), allow_pickle=False)
        for name in archive.namelist()
        if name != HEADER
    }
    unplaced = dict(members)
    for place in header.pop("arrays", []):
        *parents, key = place.pop("at")
        holder = header
        for parent in parents:
            holder = holder[parent]
        found = {form: members[name] for form, name in place.items()}
        if "text" in found:
            holder[key] = list(_texts(found["text"], found["lengths"]))
        else:
            holder[key] = found["array"] if "array" in found else found["list"].tolist()
        for name in place.values():
            unplaced.pop(name, None)
    return header | {"members": {name.removesuffix(".npy"): a for name, a in unplaced.items()}}


def _texts(encoded: Array, lengths: Array) -> Iterator[str]:
    text = encoded.tobytes().decode("utf-8", "surrogatepass")
    return (text[a:b] for a, b in pairwise([0, *np.cumsum(lengths).tolist()]))
