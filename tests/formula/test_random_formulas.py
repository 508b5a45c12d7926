"""Any formula on any frame gives a fit that replays, or an AmregError."""

import numpy as np
import pandas as pd
import pytest

import amreg
from amreg.formula.functions import FUNCTIONS, LAGS
from amreg.model.views.panels import panels

pytestmark = pytest.mark.filterwarnings("ignore::amreg.AmregWarning")

NUMERIC = ["x", "z", "k", "`a b`", "t"]
ANY = [*NUMERIC, "g", "o", "b", "junk"]
CONSTANTS = [
    "0",
    "1",
    "2",
    "-1",
    "0.5",
    "1e300",
    "TRUE",
    "NA",
    "NULL",
    "'a'",
    "c(1, 2)",
    "c()",
    "Sum",
]
CALLS = [
    "log({})", "sqrt(abs({}))", "scale({})", "center({})", "poly({}, 2)", "ns({}, 3)", "bs({}, 4)",
    "cut({}, 2)", "factor({})", "ordered({})", "as.numeric({})", "I({} > median({}))", "I({}^2)",
    "I({} - mean({}))", "ifelse({} > 1, {}, {})", "pmax({}, {})", "I({} == {})", "is.na({})",
    "interaction({}, {})", "I({} %in% c(1, 'a'))", "fourier({}, 2, 7)", "relevel({}, 'b')",
    "I(!{} | {})", "own({})", "offset({})", "C({}, Sum)", "round({})", "I({} / {})",
    "s({})", "s({}, 3, by={})", "pca({}, {})", "words({})",
]  # fmt: skip
SYMBOLS = ["+", "-", "*", "/", "^", ":", "<", "==", "&", "|", "%in%", "%%"]


def random_frame(rng):
    n = int(rng.choice([1, 3, 12, 40, 40, 40]))
    data = pd.DataFrame(
        {
            "y": rng.normal(size=n),
            "x": rng.uniform(0.1, 9, n),
            "z": rng.normal(size=n),
            "k": rng.integers(1, 5, n).astype("int8"),
            "a b": rng.normal(50, 5, n).round(),
            "t": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 900, n), "D"),
            "g": rng.choice(["a", "b", "c"], n),
            "o": pd.Categorical(rng.choice(["lo", "b", "hi"], n), ["lo", "b", "x", "hi"], True),
            "b": rng.random(n) < 0.5,
            "junk": rng.choice(np.array(["1,5", 2, None, "n/a"], dtype=object), n),
        }
    )
    data = data.convert_dtypes() if rng.random() < 0.3 else data
    for name in rng.choice(data.columns, rng.integers(0, 4)):
        data[name] = data[name].where(rng.random(n) > 0.1)
    return data.set_axis(rng.integers(0, 9, n)) if rng.random() < 0.3 else data


def expression(rng, depth, wild):
    if wild and rng.random() < 0.25:
        return rng.choice(CONSTANTS)
    if depth == 0 or rng.random() < 0.35:
        return rng.choice(NUMERIC if rng.random() < 0.5 else ANY)
    parts = [expression(rng, depth - 1, wild) for _ in range(4)]
    if not wild:
        return rng.choice(CALLS).format(*parts)
    if rng.random() < 0.3:
        return f"I({parts[0]} {rng.choice(SYMBOLS)} {parts[1]})"
    names = [
        name for name in FUNCTIONS if name not in LAGS and (rng.random() < 0.2 or name[:3] != "np.")
    ]
    return f"{rng.choice(names)}({', '.join(parts[: rng.integers(1, 5)])})"


def random_formula(rng):
    wild = rng.random() < 0.4
    text = expression(rng, 2, wild)
    for _ in range(rng.integers(0, 3)):
        text += f" {rng.choice(['+', '+', '+', '*', ':', '/', '-'])} {expression(rng, 1, False)}"
    text = rng.choice(["y", "y", "scale(y)", "y - z"]) + " ~ " + text + rng.choice(["", "", " - 1"])
    if rng.random() < 0.1:
        at = rng.integers(len(text))
        text = text[:at] + rng.choice(list("()[]`'~,.=$1 ")) + text[at + rng.integers(2) :]
    return text


def check(seed):
    """Returns whether there was a fit."""
    rng = np.random.default_rng(seed)
    data, formula = random_frame(rng), random_formula(rng)
    options = {
        "order": rng.choice([None, None, "pca"]),
        "method": rng.choice(["mmle", "loo", "decay"]),
    }
    try:
        r = amreg.fit(formula, data, **options, context={"own": lambda v: v * 2})
    except amreg.AmregError:
        return False
    used = r.augment()
    for rows in (
        np.arange(len(used)),
        rng.integers(len(used), size=3),
        rng.integers(len(used), size=1),
    ):
        predicted = r.predict(used.iloc[rows], interval="confidence")["fit"]
        slack = 1e-7 * r.fittedvalues.abs().max()
        np.testing.assert_allclose(predicted, r.fittedvalues.iloc[rows], 0, slack, err_msg=formula)
    assert r.fittedvalues.notna().all() and str(r.summary())
    assert r.terms()["importance"].notna().all()
    if seed % 3 == 0:
        panels(r._model, None, 12)
    return True


@pytest.mark.parametrize("start", range(0, 1000, 250))
@pytest.mark.slow
def test_a_fit_that_replays_or_a_clear_error(start):
    assert sum(check(seed) for seed in range(start, start + 250)) > 50
