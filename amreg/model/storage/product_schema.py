"""The products of a fit with interactions, as a model file holds them."""

import numpy as np

from amreg.core.products.products import Products
from amreg.core.products.waves import Cosines, Inputs, Waves
from amreg.model.storage.archive import Tree
from amreg.model.storage.schema import numbers, positions, require


def write(products: Products) -> Tree:
    return {
        "waves": list(map(_write, products.waves)),
        "left": products.left,
        "right": products.right,
    }


def _write(waves: Waves) -> Tree:
    cosines = waves.cosines
    return {
        "term": waves.term,
        "columns": waves.inputs.columns,
        "matrix": waves.inputs.matrix,
        "shift": waves.inputs.shift,
        "depth": waves.depth,
        "bent": waves.bent,
        "cosines": cosines
        and {"points": cosines.points, "shares": cosines.shares, "means": cosines.means},
    }


def read(part: Tree, width: int, terms: int) -> Products:
    """For a design that has so many columns and terms without them."""
    waves = tuple(_read(own, width, terms) for own in part["waves"])
    count = sum(len(own.depth) for own in waves)
    left = positions(part["left"], count)
    return Products(waves, left, positions(part["right"], count, len(left)))


def _read(part: Tree, width: int, terms: int) -> Waves:
    require(-1 <= part["term"] < terms)
    columns = positions(part["columns"], width)
    depth = numbers(part["depth"], len(part["depth"]))
    cosines = part["cosines"]
    size = 1 if cosines else len(depth)
    inputs = Inputs(
        columns, numbers(part["matrix"], len(columns), size), numbers(part["shift"], size)
    )
    if cosines:
        points = numbers(cosines["points"], len(cosines["shares"]))
        require((np.diff(points) > 0).all())
        cosines = Cosines(points, cosines["shares"], numbers(cosines["means"], len(depth)))
    return Waves(part["term"], inputs, depth, cosines, bool(part["bent"]))
