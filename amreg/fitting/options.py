"""The arguments that say how to fit, checked as far as they can be without the data."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from amreg.core.components import pca
from amreg.core.estimate import RuleName
from amreg.core.families.family import FAMILIES, FamilyName
from amreg.core.layout import Flat, Layout
from amreg.design.ordering import lay_out
from amreg.design.spec import Spec
from amreg.errors import AmregError, check_between, check_choice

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
    family: FamilyName

    @classmethod
    def check(
        cls,
        order: object,
        unshrunk: object,
        weights: object,
        sigma2: object,
        method: Method,
        family: FamilyName,
        na_action: NaAction = "drop",
    ) -> "Options":
        check_choice("method", method, get_args(Method))
        known = None if sigma2 is None else check_between("sigma2", sigma2, 0, np.inf)
        check_choice("na_action", na_action, get_args(NaAction))
        check_choice("family", family, get_args(FamilyName))
        if family != "gaussian" and method in ("mmle", "loo"):
            raise AmregError(
                f"method={method!r} needs a Gaussian response. Leave it out for {family}."
            )
        if known is not None and FAMILIES[family].dispersion:
            raise AmregError(f"The {family} family has no sigma2 to give. Leave it out.")
        # An iterator would be spent by its first use.
        order, unshrunk = (list(v) if isinstance(v, Iterator) else v for v in (order, unshrunk))
        if order is pca.pca or (isinstance(order, str) and order == "pca"):
            order = pca.PCA()
        return cls(order, unshrunk, weights, known, method, na_action, family)

    def rule(self, spec: Spec) -> RuleName:
        """The paper's rule is the default, unless the family or a term needs the other."""
        if self.method != "auto":
            return self.method
        if self.family != "gaussian":
            return "decay"
        return "mmle" if all(isinstance(m.recipe, Flat) for m in spec.mixtures()) else "decay"

    def layout(self, spec: Spec) -> Layout:
        """The order of a design's terms, and their chains."""
        layout = lay_out(spec, self.order, self.unshrunk, self.rule(spec) == "decay")
        return layout if self.family == "gaussian" else replace(layout, reweighted=True)
