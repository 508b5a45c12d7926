"""The quasi-Newton search, beside SciPy's L-BFGS-B."""

import numpy as np
import pytest
from scipy import optimize, special

from amreg.core.decay.newton import Local, descend


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("guess", ["matrix", "diagonal", "wrong"])
def test_it_finds_the_minimum_within_bounds(seed, guess):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(60, 6)) + rng.normal(size=(60, 1))
    y = rng.random(60) < special.expit(x @ rng.normal(size=6))
    bounds = -rng.random(6), 3 * rng.random(6)
    curvature = {"matrix": x.T @ x / 4, "diagonal": (x**2).sum(axis=0), "wrong": np.ones(6)}[guess]

    def loss(b):
        return np.logaddexp(0, x @ b).sum() - y @ x @ b, x.T @ (special.expit(x @ b) - y)

    at, least, settled = descend(lambda b: Local(*loss(b), curvature), np.zeros(6), bounds, 1e-7)
    best = optimize.minimize(loss, np.zeros(6), jac=True, bounds=np.transpose(bounds), tol=1e-14)
    assert settled and least == pytest.approx(best.fun, abs=1e-8)
    np.testing.assert_allclose(at, best.x, atol=1e-4)


def test_it_leaves_a_plateau_whose_curvature_it_overrates():
    def local(at):
        return Local(
            -np.exp(-at[0]) + np.exp(-2 * at[0]), np.exp(-at) - 2 * np.exp(-2 * at), at * 0 + 150
        )

    at = descend(local, np.array([12.0]), (np.array([-25.0]), np.array([70.0])), 1e-6)[0]
    assert at[0] == pytest.approx(np.log(2), abs=1e-4)
