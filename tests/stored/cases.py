"""The fits that are kept as files and pickles, and what each must go on answering.

To keep a new release's, install that release and run ``python tests/stored/cases.py NAME``.
Files that are already here are never rewritten.
"""

import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import amreg

HERE = Path(__file__).parent
# Functions of the user's own, under names that later releases give to built-in terms.
OWN = {"s": np.cbrt, "pca": np.tanh, "words": np.square, "lag": np.sin, "diff": np.cos}
CONTEXT = OWN | {"cutoff": 0.25, "day": pd.Timestamp("2024-02-01")}


def frame():
    rng, n = np.random.default_rng(0), 48
    data = pd.DataFrame({name: rng.normal(size=n) for name in ("x", "z", "u", "v")})
    data["g"], data["k"] = rng.choice(list("abc"), n), rng.integers(1, 5, n)
    data["w"], data["t"] = rng.uniform(0.5, 2, n), pd.date_range("2024-01-01", periods=n)
    data["y"] = 9 + 2 * data.x + 0.6 * data.z + (data.g == "b") + rng.normal(size=n) / 2
    data.loc[5, "z"], data.loc[7, "w"] = np.nan, 0
    return data.set_axis(data.index + 100)


def numbers():
    return frame()[["x", "u", "v", "w"]]


def formula(text, **options):
    return lambda: amreg.fit(text, frame(), context=CONTEXT, **options), frame


def matrix(convert, **options):
    def data():
        return convert(numbers())

    return lambda: amreg.fit_matrix(data(), frame().y.to_numpy(), **options), data


CASES = {
    "mixed": formula("log(y) ~ ns(x, 3) * g + poly(z, 3) + ordered(k) + offset(u/9)", weights="w"),
    "aliased": formula(
        "y ~ x + z + I(x + z) + C(g, Sum) + I(u > cutoff) + I(t > day)",
        order=["z", ("x", "C(g, Sum)")],
        unshrunk="I(u > cutoff)",
        method="loo",
    ),
    "components": formula("y ~ . - t - k", order=amreg.pca(3, scale=True), unshrunk="g"),
    "own": formula("y ~ s(x) + pca(z) + words(u) + lag(v) + diff(w)", sigma2=0.5),
    "time": formula("y ~ lags(y, 3, by=g) + fourier(t, 5, 7)"),
    "frame": matrix(lambda x: x, order=["u", "x"]),
    "array": matrix(np.asarray, intercept=False),
    "sparse": matrix(sparse.csr_array, order=amreg.pca(2)),
}


def pipeline():
    estimator = amreg.sklearn.MonotoneShrinkageRegressor(order=amreg.pca(3))
    return make_pipeline(StandardScaler(), estimator).fit(numbers(), frame().y)


def answers(r, data, rows):
    """Each table's numeric columns, by name."""
    tables = {name: getattr(r, name)() for name in ("tidy", "glance", "components", "anova")}
    tables["predict"] = r.predict(data, interval="prediction", weights=2.0)
    if rows:
        tables["augment"] = r.augment()
    found = {
        f"{name} {column}": values.tolist()
        for name, table in tables.items()
        for column, values in table.select_dtypes("number").items()
    }
    return found | {"order_test": [r.order_test(99).pvalue]}


def write(folder):
    folder.mkdir()
    expected = {}
    for name, (fit, data) in CASES.items():
        r = fit()
        expected[name] = {"names": r.params.index.tolist(), "answers": answers(r, data(), True)}
        r.save(folder / f"{name}.amreg")
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(r))  # with all that it has cached
    fit = CASES["mixed"][0]
    others = {
        "fresh": fit(),
        "loaded": amreg.load(folder / "mixed.amreg"),
        "ols": fit().ols,
        "pipeline": pipeline(),
    }
    for name, value in others.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(value))
    expected["pipeline"] = others["pipeline"].predict(numbers()).tolist()
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    write(HERE / sys.argv[1])
