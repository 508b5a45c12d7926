"""What products add to the decay rule's prior.

A product of the variables a and b has log τ² = α + κ + θ_a + θ_b + δ_ab − m · depth. Each pair is a
chain, so α and δ are the chains' own.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from amreg.core.matrix import Array
from amreg.core.products.products import Products
from amreg.core.rules.chain_prior import ChainPrior
from amreg.core.rules.prior import Density, Parameters

# Between two variables, and among the components of one.
_PRODUCT_LEVEL = Density(mode=np.array([-2.0, -6.0]), scale=np.array([3.0, 4.0]))
_PRODUCT_SLOPE = Density(mode=np.array([1.2, 1.0]), scale=0.4)
_STANDING_SD = 0.75
_LEAST_ALPHA = 5.0


def standing(importance: Array) -> Array:
    """The prior mode of each variable's θ."""
    return np.log((importance / (importance.max(initial=0) or 1)) ** 2 + 0.01) / 2


@dataclass(frozen=True)
class ProductPrior:
    """The products are the design's last columns."""

    products: Products
    standing: Array  # of each variable
    start: int  # their first column
    length: float  # what each is divided by: the root of the sum of the weights

    def kinds(self, column: Array) -> dict[str, Parameters]:
        """The parameters, given the user's column of each direction."""
        products = self.products
        on = 1.0 * (column >= self.start)
        own = np.maximum(column - self.start, 0)
        variables = products.variables[:, own]
        within = 1 * (variables[0] == variables[1])
        depth = products.depth[products.left[own]] + products.depth[products.right[own]]
        theta = Density(mode=self.standing, scale=_STANDING_SD)
        between = np.array([on * (1 - within)] * 2)
        return {
            "product level": Parameters(2, within, on, -60, 40, _PRODUCT_LEVEL),
            "standing": Parameters(len(self.standing), variables, between, -20, 20, theta),
            "product slope": Parameters(2, within, -on * depth, 0, 8, _PRODUCT_SLOPE),
        }

    def start_from(
        self, chains: ChainPrior, plain: Mapping[str, Array], origin: float = 0
    ) -> Array:
        """Where the search starts. A plain fit that found no signal must not hide the products."""
        start = chains.continued(plain)
        spans = chains.prior.spans
        start[spans["alpha"]] = np.maximum(start[spans["alpha"]], origin + _LEAST_ALPHA)
        return start
