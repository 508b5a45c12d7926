"""Parquet data of over three times the workers' memory, on a local Dask cluster."""

import pickle
import resource
import tempfile
import time
from pathlib import Path

import dask.dataframe as dd
import numpy as np
from common import duration, numeric, show
from distributed import Client, LocalCluster

import amreg
from amreg.core.linalg.qr import RFactor

FILES, ROWS, LIMIT = 160, 100_000, 1e9


def write(folder):
    for part in range(FILES):
        formula, data = numeric(ROWS, 50, seed=part)
        data["g"] = np.random.default_rng(part).choice(list("abcdefgh"), ROWS)
        data.to_parquet(folder / f"{part}.parquet", use_dictionary=["g"])
    return formula


def peak():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024


if __name__ == "__main__":
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with tempfile.TemporaryDirectory() as name:
        formula = write(Path(name))
        size = sum(path.stat().st_size for path in Path(name).iterdir())
        print(f"{FILES * ROWS:,} rows, {size / 1e9:.1f} GB of Parquet")
        print(f"Two workers of {LIMIT / 1e9:g} GB each\n")
        rows = []
        with (
            LocalCluster(n_workers=2, memory_limit=LIMIT, **options) as cluster,
            Client(cluster) as client,
        ):
            for label, text in [
                ("50 numeric terms", formula),
                ("and g + poly(x0, 5)", f"{formula} - x0 + g + poly(x0, 5)"),
            ]:
                start = time.perf_counter()
                r = amreg.fit(text, dd.read_parquet(name))
                spent, worker = time.perf_counter() - start, max(client.run(peak).values())
                assert r.nobs == FILES * ROWS and abs(r.params["x1"] - 0.5) < 0.01
                factor = len(pickle.dumps(RFactor(np.zeros((len(r.params) + 1,) * 2), 0)))
                rows.append(
                    [
                        label,
                        duration(spent),
                        f"{worker / 1e6:.0f} MB",
                        f"{peak() / 1e6:.0f} MB",
                        f"{factor / 1e3:.0f} kB",
                    ]
                )
        show(rows, "Formula", "Time", "Worker's peak", "Client's peak", "One summary")
