"""The kinds of response. Each family is one class, which answers every question about its kind."""

from typing import Literal

from amreg.core.families.binomial import Binomial, QuasiBinomial
from amreg.core.families.counts import Poisson, QuasiPoisson
from amreg.core.families.family import Family
from amreg.core.families.gaussian import Gaussian

FamilyName = Literal["gaussian", "binomial", "quasibinomial", "poisson", "quasipoisson"]
GAUSSIAN = Gaussian()
FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (GAUSSIAN, Binomial(), QuasiBinomial(), Poisson(), QuasiPoisson())
}
