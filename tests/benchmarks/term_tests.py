"""How often terms() rejects a useless term at the 5% level, over 1,000 simulated data sets.

The predictors have correlation 0.7. The useless terms are a curve, a number and a categorical.
"""

import warnings

import numpy as np
import pandas as pd
from common import show
from scipy.special import expit

import amreg

DRAWS = {
    "gaussian": lambda rng, eta: eta + rng.normal(size=len(eta)),
    "binomial": lambda rng, eta: rng.binomial(1, expit(eta)),
    "poisson": lambda rng, eta: rng.poisson(np.exp(eta / 2)),
    "quasipoisson": lambda rng, eta: rng.negative_binomial(np.exp(eta / 2) / 2, 1 / 3),
}
# The family, the rows, and a shift of the linear predictor that makes events rare.
CASES = [
    ("gaussian", 60, 0),
    ("binomial", 200, 0),
    ("binomial", 600, -3),
    ("poisson", 200, 0),
    ("quasipoisson", 200, 2),
    ("quasipoisson", 600, -2),
]


def rejections(family, n, shift, rng):
    x = 0.7**0.5 * rng.normal(size=(n, 1)) + 0.3**0.5 * rng.normal(size=(n, 5))
    data = pd.DataFrame(x, columns=[*"abcde"]).assign(
        e=lambda d: pd.qcut(d.e, 4, [*"pqrs"]).astype(str)
    )
    data["y"] = DRAWS[family](rng, shift + np.sin(2 * data.a) + data.b)
    return amreg.fit("y ~ s(a) + b + s(c) + d + e", data, family=family).terms()["p.value"] < 0.05


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rng, rows = np.random.default_rng(0), []
    for family, n, shift in CASES:
        shares = 100 * np.mean([rejections(family, n, shift, rng) for _ in range(1000)], axis=0)
        name = f"{family}, {n} rows{', rare events' if shift < 0 else ''}"
        rows.append([name, *map("{:.1f}".format, shares[[2, 3, 4, 0]])])
    show(rows, "", "Useless curve", "Useless number", "Useless categorical", "Real curve")
