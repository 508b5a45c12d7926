"""The kinds of response. Each family is one class, which answers every question about its kind."""

from typing import Literal

from amreg.core.families.binomial import Binomial, QuasiBinomial
from amreg.core.families.counts import Poisson, QuasiPoisson
from amreg.core.families.family import Family
from amreg.core.families.gamma import Gamma
from amreg.core.families.gaussian import Gaussian
from amreg.core.families.negative_binomial import NegativeBinomial

FamilyName = Literal[
    "gaussian", "binomial", "quasibinomial", "poisson", "quasipoisson", "negbinomial", "gamma"
]
GAUSSIAN = Gaussian()
_OTHERS = Binomial(), QuasiBinomial(), Poisson(), QuasiPoisson(), NegativeBinomial(), Gamma()
FAMILIES: dict[str, Family] = {family.name: family for family in (GAUSSIAN, *_OTHERS)}
