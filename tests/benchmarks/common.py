"""Data and timing that the benchmarks share."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from tabulate import tabulate


def numeric(n, p, seed=0):
    """A frame of p normal columns with fading coefficients, and its formula written out."""
    values = np.random.default_rng(seed).standard_normal((p + 1, n))
    values[-1] += (1 / np.arange(1, p + 1)) @ values[:-1]
    names = [f"x{j}" for j in range(p)]
    return "y ~ " + " + ".join(names), pd.DataFrame(values.T, columns=[*names, "y"], copy=False)


def seconds(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def first_and_repeated(call):
    """The first call's time, and the median of at least three more that take about 2 s in all."""
    first = seconds(call)
    times = [seconds(call) for _ in range(3)]
    times += [seconds(call) for _ in range(min(200, int(2 / min(times))) - 3)]
    return first, float(np.median(times))


def in_new_process(function, *args):
    """So that a first call is a first call, and one library's threads do not slow the next."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def duration(value):
    return f"{value * 1000:.3g} ms" if value < 0.1 else f"{value:.3g} s"


def show(rows, *headers):
    print(tabulate(rows, headers, "github", disable_numparse=True), end="\n\n", flush=True)
