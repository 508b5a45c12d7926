"""Bring a model file of an older format up to the present one, a version at a time.

A migration works on plain data alone, so that no later change to the estimator can alter it.
"""

from collections.abc import Callable

import numpy as np

from amreg.model.storage.archive import Tree
from amreg.model.storage.format_1 import from_version_1


def _from_version_2(tree: Tree) -> Tree:
    """Version 2 wrote each basis out where it was used, and had none for the hat matrix."""
    estimate: Tree = tree["estimate"] | {"hat": None, "deviance_falls": None, "means": None}
    bases: list[Tree] = []
    chains: list[Tree] = []
    for key in ("covariance", "ols", "linearised"):
        if estimate[key] is not None:
            bases.append(_basis(estimate[key]["basis"], chains))
            estimate[key] = estimate[key] | {"basis": len(bases) - 1}
    if estimate["covariance"] is not None:
        factor = estimate["directions"]["factor"]
        estimate["hat"] = {"basis": 0, "weights": factor, "trace": len(factor)}
        if estimate["rule"] == "decay":
            estimate["hat"] |= {"weights": np.ones(len(factor)), "trace": float(factor.sum())}
    design = tree["design"]
    if "formula" in design:
        codings = {key: _coding(coding) for key, coding in design["codings"].items()}
        older: Tree = {"time": None, "aside": [], "by_spelling": True, "yes_no": False}
        design = (
            older
            | design
            | {"codings": codings, "ranges": {}, "swept": {}, "fills": None, "gaps": []}
        )
    else:
        design = dict.fromkeys(["classes", "terms", "sizes"]) | design
    record = {"binary": False, "weight": None, "total": None, "whole": True} | tree["record"]
    checks = dict.fromkeys(["max_leverage", "autocorrelation", "at_lag", "reach"]) | tree["checks"]
    return tree | {
        "version": 3,
        "design": design,
        "order": tree["tier"],
        "record": record,
        "checks": checks,
        "estimate": estimate,
        "bases": bases,
        "chains": chains,
        "products": None,
    }


def _basis(old: Tree, chains: list[Tree]) -> Tree:
    """A source of -1 - i stood for a direction of chain i."""
    coordinates = old["coordinates"]
    start = len(chains)
    chains += [chain | {"step": chain["rung"]} for chain in coordinates["rotations"]]
    return {
        "column": np.maximum(coordinates["sources"], -1),
        "chain": np.maximum(-1 - coordinates["sources"], -1),
        "step": coordinates["steps"],
        "chains": list(range(start, len(chains))),
        "first": coordinates["lead"],
        "kept": old["kept"],
        "r": old["r"],
    }


def _coding(old: Tree) -> Tree:
    return {"sparse": False, "plain_labels": False} | old | {"chain": old.get("recipe")}


def _from_version_3(tree: Tree) -> Tree:
    """Version 4 reads some formulas differently, so an older model says that it does not."""
    design = tree["design"]
    if "formula" in design:
        design = {"series": None, "unquoted": True, "levels_off": False} | design
        older: Tree = {"levels": {}, "season": None, "usual": []}
        design["series"] = design["series"] and older | design["series"]
    unknown = dict.fromkeys(["error", "odd_responses", "odd_spectra", "p_values"])
    return tree | {
        "version": 4,
        "design": design,
        "record": {"auc": None} | tree["record"],
        "checks": unknown | tree["checks"],
    }


# For each old version, what turns its contents into those of a later one.
MIGRATIONS: dict[int, Callable[[Tree], Tree]] = {
    1: from_version_1,
    2: _from_version_2,
    3: _from_version_3,
}
