import matplotlib
import numpy as np
import pandas as pd
import pytest

import amreg

matplotlib.use("Agg")


@pytest.fixture
def df():
    """Sixty rows of several kinds of column."""
    rng = np.random.default_rng(0)
    n = 60
    data = pd.DataFrame(
        {
            "x": rng.uniform(1, 10, n),
            "z": rng.normal(size=n),
            "u": rng.normal(size=n),
            "k": rng.integers(1, 5, n),
            "g": rng.choice(["a", "b", "c"], n),
            "b": rng.random(n) < 0.5,
            "w": rng.uniform(0.5, 2, n),
        }
    )
    data["y"] = 5 + data.x + 0.6 * data.z + (data.g == "b") + 0.5 * data.k + rng.normal(size=n)
    return data


@pytest.fixture
def penguins():
    formula = "body_mass_g ~ flipper_length_mm + species + sex + bill_depth_mm + island"
    return amreg.fit(formula, amreg.datasets.load("penguins"))


@pytest.fixture
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")
