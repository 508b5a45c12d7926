"""A whole formula fit, with its standard errors, beside its peers.

Each cell is: repeated call (first call).
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from common import duration, first_and_repeated, in_new_process, numeric, show

TOOLS = ["amreg", "pyfixest", "statsmodels", "scipy.linalg.qr"]


def mixed():
    rng, data = np.random.default_rng(1), numeric(200_000, 10)[1]
    data["g"] = rng.choice([f"g{i}" for i in range(20)], len(data))
    data["h"] = rng.choice(list("abcde"), len(data))
    plain = " + ".join(f"x{j}" for j in range(2, 10))
    return f"y ~ g * x0 + bs(x1, df=6) * h + {plain} + x2:x3", data


def row_major():
    """The layout that pandas 2 gives a frame made from a NumPy array."""
    formula, data = numeric(10**6, 50)
    return formula, pd.DataFrame(np.ascontiguousarray(data), columns=data.columns, copy=False)


CASES = {
    "200 × 10": partial(numeric, 200, 10),
    "7,384 × 1,500": partial(numeric, 7384, 1500),
    "1,000,000 × 50": partial(numeric, 10**6, 50),
    "The same, row-major": row_major,
    "200,000 × 83, mixed": mixed,
}


def measure(tool, make):
    formula, data = make()
    warnings.simplefilter("ignore")
    if tool == "amreg":
        import amreg

        def fit(formula, data):
            return amreg.fit(formula, data).bse
    elif tool == "pyfixest":
        from pyfixest import feols as fit
    elif tool == "statsmodels":
        from statsmodels.formula.api import ols

        def fit(formula, data):
            return ols(formula, data).fit().bse
    else:
        from formulaic import model_matrix
        from scipy.linalg import qr

        y, x = model_matrix(formula, data)
        matrix = np.asfortranarray(np.c_[x, y])
        return first_and_repeated(lambda: qr(matrix, mode="r"))
    try:
        return first_and_repeated(lambda: fit(formula, data))
    except RecursionError:
        return None


def one_row():
    import amreg

    formula, data = numeric(7384, 1500)
    r, row = amreg.fit(formula, data), data.iloc[[5]]
    return first_and_repeated(lambda: r.predict(row))


def cell(times):
    return "fails" if times is None else f"{duration(times[1])} ({duration(times[0])})"


if __name__ == "__main__":
    rows = []
    for name, make in CASES.items():
        ours, *peers, _ = found = [in_new_process(measure, tool, make) for tool in TOOLS]
        faster = min(times[1] for times in peers if times) / ours[1]
        rows.append([name, *map(cell, found), f"{faster:.1f}×"])
    show(rows, "Rows × columns", *TOOLS, "Lead on faster peer")
    print(f"One-row predict on the wide model: {cell(in_new_process(one_row))}")
