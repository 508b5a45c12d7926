"""The jobs that amreg is meant for, each timed beside a rival or a bare BLAS call.

Name some of the functions in JOBS to run only those. Each time is the median of repeated calls.
"""

import sys
import tempfile
from pathlib import Path

import mgcv
import numpy as np
import pandas as pd
from common import duration, first_and_repeated, in_new_process, numeric, show
from scipy.linalg import cholesky

import amreg


def timed(call):
    return first_and_repeated(call)[1]


def wide():
    from matplotlib.figure import Figure
    from sklearn.linear_model import RidgeCV

    _, data = numeric(300, 20_000)
    smooth = data.copy()
    smooth.iloc[:, :-1] = data.iloc[:, :-1].to_numpy().cumsum(axis=1).cumsum(axis=1)
    for name, frame in (("", data), (", ill-conditioned", smooth)):
        ridge = RidgeCV(np.logspace(-3, 6, 30))
        rival = "RidgeCV", timed(lambda: ridge.fit(frame.iloc[:, :-1], frame.y))
        yield (
            f'300 × 20,000{name}, order="pca"',
            timed(lambda: amreg.fit("y ~ .", frame, "pca")),
            *rival,
        )
        yield f"300 × 20,000{name}, pca(.)", timed(lambda: amreg.fit("y ~ pca(.)", frame)), *rival
    r = amreg.fit("y ~ .", data, "pca")
    yield (
        'plot("effect") of the first',
        timed(lambda: r.plot("effect", Figure().add_subplot())),
        "",
        None,
    )


def levels():
    rng, data = np.random.default_rng(0), numeric(50_000, 2)[1]
    data["g"] = rng.choice([f"g{i}" for i in range(3000)], len(data))
    square = np.asfortranarray(np.eye(3000) * 3000 + 1)
    ours = timed(lambda: amreg.fit("y ~ x0 + g", data))
    yield "3,000 levels, 50,000 rows", ours, "one Cholesky", timed(lambda: cholesky(square))


def curves():
    for n, calls in (
        (1000, ["gam({}, method='REML'", "bam({}, discrete=TRUE"]),
        (500_000, ["bam({}, discrete=TRUE"]),
    ):
        rng = np.random.default_rng(0)
        data = pd.DataFrame(rng.random((n, 8))).add_prefix("x")
        data["y"] = np.sin(data * np.arange(8, 0, -1)).sum(axis=1) + rng.normal(size=n)
        formula = "y ~ " + " + ".join(f"s(x{j})" for j in range(8))
        ours = timed(lambda: amreg.fit(formula, data).bse)
        for call in calls:
            script = (
                'suppressMessages(library(mgcv)); d <- read.csv("data.csv")\n'
                f"cat(replicate(3, system.time({call.format(formula)}, data=d))[['elapsed']]))"
            )
            yield (
                f"Eight curves, {n:,} rows",
                ours,
                f"mgcv {call[:3]}",
                np.median(mgcv.run(script, data)),
            )


def on_dask():
    import dask.dataframe as dd

    with tempfile.TemporaryDirectory() as folder:
        for part in range(20):
            formula, data = numeric(100_000, 50, seed=part)
            data["g"] = np.random.default_rng(part).choice(list("abcdefgh"), len(data))
            data.to_parquet(Path(folder, f"{part}.parquet"), use_dictionary=["g"])
        mixed, plain = (
            timed(lambda: amreg.fit(text, dd.read_parquet(folder)))
            for text in (f"{formula} - x0 + g + poly(x0, 5)", formula)
        )
    yield "Dask, with a categorical and poly", mixed, "the numeric formula", plain


JOBS = {job.__name__: job for job in (wide, levels, curves, on_dask)}


def rows_of(name):
    return list(JOBS[name]())


if __name__ == "__main__":
    found = [row for name in sys.argv[1:] or JOBS for row in in_new_process(rows_of, name)]
    cells = [
        [
            job,
            duration(ours),
            rival,
            *([duration(theirs), f"{ours / theirs:.2f}"] if theirs else ["", ""]),
        ]
        for job, ours, rival, theirs in found
    ]
    show(cells, "Job", "amreg", "Beside", "Its time", "Ratio")
