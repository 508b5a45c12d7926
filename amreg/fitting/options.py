"""The arguments that say how to fit, checked as far as they can be without the data."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from amreg.core import pca
from amreg.core.estimate import RuleName
from amreg.core.layout import Flat, Layout
from amreg.design.ordering import lay_out
from amreg.design.spec import Spec
from amreg.errors import check_between, check_choice

Method = Literal["auto", "mmle", "loo", "decay"]
NaAction = Literal["drop", "raise"]


@dataclass(frozen=True)
class Options:
    """What the user asked for."""

    order: object
    unshrunk: object
    weights: object
    sigma2: float | None
    method: Method
    na_action: NaAction

    @classmethod
    def check(
        cls,
        order: object,
        unshrunk: object,
        weights: object,
        sigma2: object,
        method: Method,
        na_action: NaAction = "drop",
    ) -> "Options":
        check_choice("method", method, get_args(Method))
        known = None if sigma2 is None else check_between("sigma2", sigma2, 0, np.inf)
        check_choice("na_action", na_action, get_args(NaAction))
        # An iterator would be spent by its first use.
        order, unshrunk = (list(v) if isinstance(v, Iterator) else v for v in (order, unshrunk))
        if order is pca.pca or (isinstance(order, str) and order == "pca"):
            order = pca.PCA()
        return cls(order, unshrunk, weights, known, method, na_action)

    def rule(self, spec: Spec) -> RuleName:
        """The paper's rule is the default, unless a term makes a chain of its own."""
        if self.method != "auto":
            return self.method
        return "mmle" if all(isinstance(m.recipe, Flat) for m in spec.mixtures()) else "decay"

    def layout(self, spec: Spec) -> Layout:
        """The order of a design's terms, and their chains."""
        return lay_out(spec, self.order, self.unshrunk, self.rule(spec) == "decay")
