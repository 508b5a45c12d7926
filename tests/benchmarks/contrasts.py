"""Coverage of a shrunk fit's contrasts and slopes, and the time that they take."""

import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd
from common import show
from threadpoolctl import threadpool_limits

import amreg

ROWS = 200
REPEATS = 500


def study(seed, controls, assigned):
    """The treatment adds 0.5. The controls' effects fade as 1/j, and explain half of the rest."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(ROWS, controls))
    effects = 1 / np.arange(1, controls + 1)
    effects /= np.linalg.norm(effects)
    pull = {
        "randomised": 0 * effects,
        "by the strong": effects,
        "by all": controls**-0.5 + 0 * effects,
    }
    treated = 2 * x @ pull[assigned] + rng.normal(size=ROWS) > 0
    y = 0.5 * treated + x @ effects + rng.normal(size=ROWS)
    return pd.DataFrame(x).add_prefix("x").assign(t=treated, y=y)


def asked(fit, truth, question):
    """The error, whether the limits lie above or below the truth, their width, and any warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        row = question(fit).iloc[0]
    low, high = row["conf.low"], row["conf.high"]
    return row.estimate - truth, low > truth, high < truth, high - low, bool(caught)


def treatments():
    rows = []
    for method in ("mmle", "decay"):
        for controls in (5, 50):
            for assigned in ("randomised", "by the strong", "by all"):
                data = (study(seed, controls, assigned) for seed in range(REPEATS))
                fits = [amreg.fit("y ~ .", d, unshrunk="t", method=method) for d in data]
                ours, plain = (
                    np.array([asked(r, 0.5, lambda r: r.contrasts("t")) for r in some])
                    for some in (fits, [r.ols for r in fits])
                )
                bias, above, below, width, warned = ours.mean(axis=0)
                silent = (ours[:, 1:3].any(axis=1) & (ours[:, 4] == 0)).mean()
                shares = [
                    1 - above - below,
                    above,
                    below,
                    warned,
                    silent,
                    1 - plain[:, 1:3].mean() * 2,
                ]
                sizes = [f"{bias:.2f}", f"{width / plain[:, 3].mean():.2f}"]
                percentages = [f"{100 * share:.1f}" for share in shares]
                rows.append([method, controls, assigned, *sizes, *percentages])
    headers = ["Bias", "Width over OLS", "Covered", "Above", "Below", "Warned", "Missed unwarned"]
    show(rows, "Rule", "Controls", "Treatment", *headers, "OLS covered")


def others():
    """Means and slopes through shrunk terms, each within one half of the rows."""
    rows = []
    cases = {
        "A curve": ("y ~ s(x) + z + g", {}),
        "Pairs": ("y ~ s(x) + s(z) + g", {"interactions": True}),
        "Yes or no": ("y ~ s(x) + z + g", {"family": "binomial"}),
        "Groups": ("y ~ s(x) + z + g + (1 | level)", {}),
    }
    for name, (formula, options) in cases.items():
        results = []
        for seed in range(200):
            rng = np.random.default_rng(seed)
            data = pd.DataFrame(rng.normal(size=(400, 2)), columns=["x", "z"])
            data = data.assign(level=np.arange(400) // 10, g=np.arange(400) // 10 % 2 == 0)
            effects = rng.normal(0, 0.7 * (name == "Groups"), 40)[data.level]

            def mean(d, name=name):
                eta = np.sin(d.x) + 0.5 * d.z + 0.5 * d.g + 0.5 * d.x * d.z * (name == "Pairs")
                return 1 / (1 + np.exp(-eta)) if name == "Yes or no" else eta

            noisy = mean(data) + effects + rng.normal(size=400)
            data["y"] = rng.random(400) < mean(data) if name == "Yes or no" else noisy
            r = amreg.fit(formula, data, **options)
            half = data[data.z > 0]
            truths = [
                mean(half.assign(g=False)).mean(),
                (mean(half.assign(g=True)) - mean(half.assign(g=False))).mean(),
                (mean(half.assign(x=half.x + 1e-6)) - mean(half)).mean() * 1e6,
            ]
            tables = r.means("g", data=half), r.contrasts("g", data=half), r.slopes("x", data=half)
            results.append(
                [asked(t, truth, lambda t: t)[1:3] for t, truth in zip(tables, truths, strict=True)]
            )
        shares = 100 * np.mean(results, axis=0)
        rows.append([name, *(f"{above:.1f}, {below:.1f}" for above, below in shares)])
    show(rows, "Limits above, below the truth", "Mean", "Contrast", "Slope")


def speed():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(100_000, 10))).add_prefix("x")
    data["g"] = rng.choice([*"abcde"], len(data))
    data["y"] = data.x0 + np.sin(data.x1) + data.x2 * (data.g == "b") + rng.normal(size=len(data))
    rows = []
    for formula, options in [
        ("y ~ g + x0", {}),
        ("y ~ s(.)", {}),
        ("y ~ s(.)", {"interactions": True}),
        ("I(y > 0) ~ g * x2 + s(x1)", {"family": "binomial"}),
    ]:
        r = amreg.fit(formula, data, **options)
        costs = []
        for work in (lambda r=r: r.predict(data), lambda r=r: r.contrasts("g")):
            times = []
            for _ in range(5):
                start = time.perf_counter()
                work()
                times.append(time.perf_counter() - start)
            tracemalloc.start()
            work()
            costs.append([min(times), tracemalloc.get_traced_memory()[1]])
            tracemalloc.stop()
        rows.append(
            [formula, next(iter(options), ""), *(f"{x:.1f}" for x in np.divide(*costs[::-1]))]
        )
    show(rows, "Five levels' contrasts over one prediction", "", "Time", "Memory")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    speed()
    with threadpool_limits(1):
        treatments()
        others()
