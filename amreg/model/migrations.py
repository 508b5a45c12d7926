"""Bring a model file of an older format up to the present one, a version at a time."""

from collections.abc import Callable

import numpy as np

from amreg.core import monotone, pca
from amreg.core.basis import Basis, LeastSquares
from amreg.core.coordinates import Coordinates, Rotation
from amreg.core.layout import ALL_TERMS
from amreg.model.archive import Tree, flatten


def _from_version_1(tree: Tree) -> Tree:
    """Version 1 held least squares and the factors, from which the paper's rule gives the rest."""
    arrays, record = tree["members"], dict(tree["record"])
    rule, k, scale = (record.pop(key) for key in ("method", "pca_k", "pca_scale"))
    order, steps = arrays["order"], arrays["column_steps"]
    if not np.array_equal(np.sort(order), np.arange(len(tree["columns"]))):
        raise ValueError("its order does not fit its columns")
    coordinates = Coordinates(len(order), order, steps)
    if scale is not None:
        (lead, columns), singular = np.split(order, [coordinates.free]), arrays["singular"]
        parts = singular, arrays["spread"], arrays["projection"], tree["left_out"]
        components = pca.Components(ALL_TERMS, columns, pca.PCA(k, scale), *parts)
        loadings, rungs = arrays["vectors"] / arrays["scale"][:, None], pca.rungs(singular)
        coordinates = Coordinates(
            len(order),
            np.append(lead, np.full(len(singular), -1)),
            np.append(steps[: len(lead)], rungs),
            (Rotation(ALL_TERMS, columns, loadings, rungs - 1, components.depth, components),),
        )
    basis = Basis(coordinates, arrays["kept"], arrays["r"])
    work = np.zeros((basis.rank, len(coordinates.sources)))
    work[:, np.setdiff1d(coordinates.own, basis.kept)] = arrays["aliases"]
    ols = LeastSquares(
        basis, basis.aliases(work), arrays["effects"], arrays["steps"], tree["rss"], tree["n"]
    )
    intercept, shrunk = tree["columns"][0] == "Intercept", arrays["factor"][ols.unshrunk :]
    estimate = monotone.with_factors(
        rule, ols, intercept, shrunk, tree["sigma2"], tree["sigma2_known"]
    )
    same = {key: tree[key] for key in ("format", "design", "columns")}
    changed = {"record": record, "tier": arrays["tier"], "estimate": flatten(estimate)}
    return (
        same
        | changed
        | {"version": 3, "members": {}, "checks": {"max_leverage": tree["max_leverage"]}}
    )


def _from_version_2(tree: Tree) -> Tree:
    """Version 2 had one basis for the covariance and the hat matrix."""
    estimate, hat = tree["estimate"], None
    if estimate["covariance"] is not None:
        basis, factor = estimate["covariance"]["basis"], estimate["directions"]["factor"]
        hat = {"basis": basis, "weights": factor, "trace": len(factor)}
        if estimate["rule"] == "decay":
            hat |= {"weights": np.ones(len(factor)), "trace": float(factor.sum())}
    return tree | {"version": 3, "estimate": estimate | {"hat": hat}}


# For each old version, what turns its contents into those of a later one.
MIGRATIONS: dict[int, Callable[[Tree], Tree]] = {1: _from_version_1, 2: _from_version_2}
