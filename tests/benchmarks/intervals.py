"""Coverage of 95% intervals for fixed coefficients, on columns with correlation 0.6^|i − j|."""

import numpy as np
from common import show
from scipy import stats

import amreg

REPS = 400
SHAPES = {
    "decaying": lambda j: 1 / j,
    "sparse": lambda j: 1.0 * (j <= max(2, len(j) // 10)),
    "weak": lambda j: np.full(len(j), 0.05),
    "reversed": lambda j: 1 / j[::-1],
}
WAYS = {
    "default": lambda p: {},
    "loo": lambda p: {"method": "loo"},
    "PCA": lambda p: {"order": "pca"},
    "PCA, a quarter kept": lambda p: {"order": amreg.pca(p // 4)},
}


def measure(n, p, shape, options):
    """Coverage of coefficients, of the worst one, of the mean and of new rows; relative width."""
    rng, j = np.random.default_rng(0), np.arange(1, p + 1)
    root, beta, hits, rest = np.linalg.cholesky(0.6 ** abs(j - j[:, None])).T, shape(j), [], []
    for _ in range(REPS):
        x, new = rng.normal(size=(n, p)) @ root, rng.normal(size=(50, p)) @ root
        y = x @ beta + rng.normal(size=n)
        r = amreg.fit_matrix(x, y, **options)
        low, high = r.conf_int()[1:].to_numpy().T
        hits.append((low <= beta) & (beta <= high))
        mean, row = (r.predict(new, interval=kind) for kind in ("confidence", "prediction"))
        truth, seen = new @ beta, new @ beta + rng.normal(size=50)
        width = np.nan
        if n > p + 1:
            width = np.mean(high - low) / (
                2 * stats.t.ppf(0.975, n - p - 1) * amreg.fit_matrix(x, y).ols.bse[1:].mean()
            )
        rest.append(
            [((b.lower <= v) & (v <= b.upper)).mean() for b, v in [(mean, truth), (row, seen)]]
            + [width]
        )
    *shares, width = np.mean(hits), np.mean(hits, axis=0).min(), *np.mean(rest, axis=0)
    return [*(f"{100 * share:.1f}" for share in shares), "–" if np.isnan(width) else f"{width:.2f}"]


if __name__ == "__main__":
    headers = ["Coefficients", "Worst one", "Mean", "New rows", "Width ÷ OLS"]
    for way, options in WAYS.items():
        sizes = [(40, 8), (200, 40), *[(60, 100)] * (way == "PCA")]
        rows = [
            [f"{n} × {p}, {name}", *measure(n, p, shape, options(p))]
            for n, p in sizes
            for name, shape in SHAPES.items()
        ]
        show(rows, way, *headers)
