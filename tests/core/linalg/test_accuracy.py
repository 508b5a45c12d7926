"""Digits: NIST's certified fits, exact arithmetic, and the two routes to the factor."""

import os
import re
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from helpers import close, correlated
from scipy import linalg

import amreg
from amreg.core.linalg import qr
from amreg.core.linalg.matrix import ArrayMatrix, Matrix, Problem

NIST = Path(os.environ.get("NIST_STRD", Path(__file__).parents[4] / "shared" / "data" / "nist"))
FILES = [
    "Filip",
    "Longley",
    "NoInt1",
    "NoInt2",
    "Norris",
    "Pontius",
    *(f"Wampler{i}" for i in range(1, 6)),
]


def digits(actual, exact):
    return min(15.0, -np.log10(np.max(np.abs(np.asarray(actual) / exact - 1)) + 1e-300))


def householder(x, y):
    q, r = linalg.qr(x, mode="economic")
    return linalg.solve_triangular(r, q.T @ y)


@pytest.mark.skipif(not NIST.is_dir(), reason="set NIST_STRD to a folder of NIST's StRD files")
@pytest.mark.filterwarnings("ignore:The fit is perfect")
@pytest.mark.parametrize("name", FILES)
def test_nist(name):
    text = (NIST / f"{name}.dat").read_text()
    certified = np.array(re.findall(r"^\s+B\d+\s+(\S+)", text, re.MULTILINE), float)
    table = np.loadtxt(text.splitlines()[60:])
    y, x, intercept = table[:, 0], table[:, 1:], not name.startswith("NoInt")
    if x.shape[1] == 1:
        x = x ** np.arange(1, len(certified) + 1 - intercept)
    data = {"y": y} | {f"x{j}": column for j, column in enumerate(x.T)}
    by_formula = amreg.fit(f"y ~ . + {intercept:d}", data).ols.params
    close(by_formula, amreg.fit_matrix(x, y, intercept=intercept).ols.params, 1e-13)
    # The order of the rows, or the BLAS, moves either tool by up to two digits.
    assert by_formula.notna().all()
    rng = np.random.default_rng(0)
    plain, ours = [], []
    design = np.c_[np.ones(len(y)), x] if intercept else x
    for rows in (rng.permutation(len(y)) for _ in range(15)):
        plain.append(digits(householder(design[rows], y[rows]), certified))
        ours.append(
            digits(amreg.fit_matrix(x[rows], y[rows], intercept=intercept).ols.params, certified)
        )
    assert np.median(ours) >= np.median(plain) - 1


def exact_least_squares(x, y):
    rows = np.vectorize(Fraction, otypes=[object])(np.c_[x, y])
    system = (rows.T @ rows)[:-1]
    for i in range(len(system)):
        system[i] = system[i] / system[i, i]
        for j in set(range(len(system))) - {i}:
            system[j] = system[j] - system[j, i] * system[i]
    return system[:, -1].astype(float)


def test_an_ill_conditioned_polynomial_against_exact_arithmetic():
    rng = np.random.default_rng(0)
    x, y = rng.uniform(-9, -3, (80, 1)) ** np.arange(11), rng.normal(size=80)
    exact = exact_least_squares(x, y)
    assert (
        digits(amreg.fit_matrix(x[:, 1:], y).ols.params, exact)
        >= digits(householder(x, y), exact) - 1
    )


def problem(x, y, weights=None):
    return Problem(Matrix(ArrayMatrix(x, True)), y, weights, np.arange(x.shape[1] + 1), True)


def unsigned(r):
    return r * np.sign(r.diagonal())[:, None]


@pytest.mark.parametrize("offset", [0, 1e7])
@pytest.mark.parametrize("cause", ["near-perfect fit", "collinear columns"])
def test_both_routes_agree_on_either_side_of_the_switch(cause, offset):
    rng, taken = np.random.default_rng(1), []
    base, weights = rng.normal(size=(20_000, 13)), rng.uniform(0.5, 2, 20_000)
    for gap in [1, 1e-1, 1e-2, 5e-3, 3e-3, 2e-3, 1e-3, 1e-5, 1e-7]:
        x = base.copy()
        near = -1 if cause == "near-perfect fit" else 5
        x[:, near] = x[:, 0] + gap * x[:, near]
        p = problem(x[:, :-1] + offset, x[:, -1] + offset, weights)
        safe, fast = unsigned(qr.householder(p)), qr.cholesky(p)
        taken.append(fast is not None)
        chosen = unsigned(qr.triangulate(p).r)
        np.testing.assert_allclose(chosen.diagonal(), safe.diagonal(), rtol=1e-10)
        slopes = [linalg.solve_triangular(r[:-1, :-1], r[:-1, -1])[1:] for r in (chosen, safe)]
        close(*slopes, 1e-10)
    assert taken == sorted(taken, reverse=True)
    assert taken[2] and not taken[6]


@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_extreme_scales_on_many_rows(scale):
    x, y = correlated(20_000, 12)
    close(amreg.fit_matrix(x * scale, y).fittedvalues, amreg.fit_matrix(x, y).fittedvalues)


def test_many_chunks_agree_with_one_qr():
    x, y = correlated(30_000, 10)
    x[:, 0] = np.sort(x[:, 0])  # so that the first chunk's mean is a poor shift
    close(amreg.fit_matrix(x, y).ols.params, householder(np.c_[np.ones(len(y)), x], y), 1e-12)


def test_merged_factors_equal_the_whole():
    x, y = correlated(100, 6)
    parts = [qr.triangulate(problem(x[a:b], y[a:b])) for a, b in [(0, 2), (2, 2), (2, 100)]]
    merged = qr.merge(parts)
    assert merged.n == 100
    close(unsigned(merged.r), unsigned(np.linalg.qr(np.c_[np.ones(100), x, y], mode="r")))
