"""Simulated problems for the search: every kind of term, under every family and kind of signal."""

from itertools import product
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit

import amreg
from amreg.core.decay import rule, search
from amreg.core.solvers.irls import Candidate, Search


def waves(x, rough, rng):
    return np.sin(np.pi * x * (rng.uniform(6, 10) if rough else rng.uniform(0.5, 3)))


def numbers(n, rough, rng):
    data = pd.DataFrame(rng.normal(size=(n, 12))).add_prefix("x")
    return ".", data, data.x11 if rough else data @ 0.6 ** np.arange(12)


def categories(n, rough, rng):
    data = pd.DataFrame({"g": rng.integers(0, 25, n), "h": rng.integers(0, 4, n)})
    data["x"] = rng.normal(size=n)
    signal = data.x * rng.normal(size=4)[data.h] if rough else rng.normal(size=25)[data.g]
    return "factor(g) + factor(h) * x", data, signal


def curve(n, rough, rng):
    data = pd.DataFrame({"x": rng.random(n)})
    return "s(x)", data, waves(data.x, rough, rng)


def curves(n, rough, rng):
    data = pd.DataFrame(rng.random((n, 4)), columns=[*"abcd"])
    signal = rng.uniform(0, 2) * data.a + waves(data.c, rough, rng)
    return "s(a) + s(b) + s(c) + s(d)", data, signal


def curves_by(n, rough, rng):
    data = pd.DataFrame({"x": rng.random(n), "g": rng.choice([*"abc"], n)})
    return "s(x, by=g)", data, waves(data.x, rough, rng) * (data.g != "a")


def cycle(n, rough, rng):
    data = pd.DataFrame({"t": rng.random(n), "x": rng.random(n)})
    signal = np.sin(2 * np.pi * data.t * (7 if rough else 1))
    return "fourier(t, 8, 1) + poly(x, 6)", data, signal


def lagged(n, rough, rng):
    a = lfilter([1], [1, -rng.choice([0, 0.6, 0.95])], rng.normal(size=n))
    data = pd.DataFrame({"a": a, "b": rng.random(n)})
    weights = np.eye(30)[24] if rough else np.r_[0, 0.7 ** np.arange(29)]
    return "lags(a, 30) + s(b)", data, lfilter(weights, 1, a)


def spectra(n, rough, rng):
    """Broad peaks whose heights vary less and less. A rough signal lies in a faint one."""
    heights = rng.normal(size=(n, 12))
    peaks = np.exp(-(((np.linspace(0, 1, 60) - rng.random((12, 1))) / 0.08) ** 2))
    x = heights * 0.5 ** np.arange(12) @ peaks + 1e-4 * rng.normal(size=(n, 60))
    return "pca(.)", pd.DataFrame(x).add_prefix("x"), heights[:, 8 if rough else 1]


def text(n, rough, rng):
    """Words of Zipf's frequencies. A rough signal lies in the rarer ones."""
    frequency = 1 / np.arange(1, 81)
    tokens = rng.choice(80, (n, 12), p=frequency / frequency.sum())
    worth = rng.normal(size=80) * (np.arange(80) >= 40 if rough else np.arange(80) < 10)
    data = pd.DataFrame({"text": [" ".join(f"w{at}" for at in row) for row in tokens]})
    return "words(text) + x", data.assign(x=rng.normal(size=n)), worth[tokens].sum(axis=1)


TERMS = [numbers, categories, curve, curves, curves_by, cycle, lagged, spectra, text]
# A response, given the signal on the scale of the noise and a shift that makes events rare.
FAMILIES = {
    "gaussian": lambda rng, eta, shift: eta / (1 - shift) + rng.normal(size=len(eta)),
    "binomial": lambda rng, eta, shift: rng.binomial(1, expit(2 * eta + shift)),
    "poisson": lambda rng, eta, shift: rng.poisson(np.exp(eta / 2 + shift)),
    "quasipoisson": lambda rng, eta, shift: rng.negative_binomial(np.exp(eta / 2 + shift), 0.5),
}
# The rows, the signal's standard deviation, whether it is rough, and the shift.
SIGNALS = {
    "faint": (200, 0.2, False, 0),
    "strong": (200, 1.5, False, 0),
    "rough": (200, 0.5, True, 0),
    "strong and rough": (200, 1.5, True, 0),
    "rare": (2000, 0.4, False, -4),
}
CASES = list(product(TERMS, FAMILIES, SIGNALS))


def simulate(term, family, signal, seed):
    """A formula and its data."""
    rng = np.random.default_rng([seed, CASES.index((term, family, signal))])
    n, size, rough, shift = SIGNALS[signal]
    right, data, eta = term(n, rough, rng)
    eta = np.asarray(size * (eta - eta.mean()) / eta.std())
    return f"y ~ {right}", data.assign(y=FAMILIES[family](rng, eta, shift))


def shortfall(formula, data, family, starts):
    """How far the fit's log posterior lies below the best of so many random starts."""
    rng, found, run = np.random.default_rng(0), [], Search.run

    def draws(chains, origin):
        count = len(chains.rank)
        for _ in range(starts):
            yield chains.prior.at(
                alpha=origin + rng.uniform(-3, 20),
                leaning=rng.uniform(0, 1.5),
                level=rng.normal(0, 3, count),
                slope=rng.uniform(0, 2, count),
            )

    def gaussian(posterior, chains):
        ours = search.modes(posterior, chains)
        best = min(posterior.climb(at, 3e-3).loss for at in draws(chains, 0))
        found.append(ours[0].loss - best)
        return ours

    def reweighted(self, beside):
        """Each start is followed to its own weights, and judged by Laplace's method."""
        solver, ends = run(self, beside)
        others = [
            self._follow([at], None, {})[0][0]
            for at in draws(self.rule.chains, -np.log(self.usual))
        ]
        ours = Candidate(solver, ends["shrunk"])
        pairs = [self.losses([ours, other]) for other in others if other.outcome.converged]
        found.append(max((own - rival for own, rival in pairs), default=0))
        return solver, ends

    with patch.object(rule, "modes", gaussian), patch.object(Search, "run", reweighted):
        amreg.fit(formula, data, family=family, method="decay")
    return found[0]
