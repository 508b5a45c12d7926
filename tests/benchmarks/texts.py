"""Large texts: time and memory, and the error beside the fit through the components and ridge.

Name some of the parts at the end of this file to run only those.
"""

import resource
import sys
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import panels
from common import duration, in_new_process, seconds, show
from rivals import binomial_deviance, folds, squared_error
from scipy.sparse import hstack
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.linear_model import RidgeCV

import amreg
from amreg.fitting import texts


def simulated(n):
    """Texts of 60 words each, drawn from 50,000 words by Zipf's law."""
    rng = np.random.default_rng(0)
    share = 1 / np.arange(10, 50_010)
    drawn = rng.choice(50_000, (n, 60), p=share / share.sum())
    y = (rng.normal(size=50_000) / 8)[drawn].sum(axis=1) + rng.normal(size=n)
    data = {"text": [" ".join(map("w{}".format, row)) for row in drawn], "y": y}
    spent = seconds(lambda: amreg.fit("y ~ words(text)", data))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return f"{n:,}", duration(spent), f"{peak / 1e6:.2f} GB"


def scaling():
    rows = [in_new_process(simulated, n) for n in (25_000, 50_000, 100_000, 200_000)]
    show(rows, "Texts", "Fit", "Peak memory of the process")


def speed():
    name, data = next(panels.texts())
    rows = []
    for term, analyzer, sizes in [("words", "word", (1, 1)), ("chars", "char_wb", (2, 5))]:
        r = amreg.fit(f"y ~ {term}(text)", data)
        tfidf = TfidfVectorizer(analyzer=analyzer, ngram_range=sizes, sublinear_tf=True, min_df=2)
        tfidf.fit(data.text)
        with tempfile.TemporaryDirectory() as folder:
            times = [
                min(seconds(lambda: amreg.fit(f"y ~ {term}(text)", data)) for _ in range(3)),
                min(seconds(lambda: r.predict(data)) for _ in range(3)),
                min(seconds(lambda: tfidf.transform(data.text)) for _ in range(3)),
                seconds(lambda: r.bse),
            ]
            r.save(path := Path(folder, "m"))
            size = f"{path.stat().st_size / 1e6:.1f} MB"
        rows.append([term, f"{len(r.params) - 1:,}", *map(duration, times), size])
    print(f"{name}, {len(data):,} texts\n")
    show(rows, "Term", "Columns", "Fit", "Predict", "scikit-learn's count", "First bse", "File")


def split(data):
    test = folds(len(data), 3) == 0
    return data[~test], data[test]


def both_ways(train, **options):
    """The fit without the components, and the one through them."""
    fits = [amreg.fit("y ~ words(text)", train, **options)]
    with mock.patch.object(texts, "LARGE", np.inf):
        fits.append(amreg.fit("y ~ words(text)", train, **options))
    assert fits[0]._model.estimate.unfound and not fits[1]._model.estimate.unfound
    return fits


def exact():
    rows = []
    for name, data in panels.texts():
        train, test = split(data)
        limits = [r.predict(test, interval="prediction") for r in both_ways(train)]
        errors = [squared_error(test.y, found.fit) for found in limits]
        covered = [f"{test.y.between(found.lower, found.upper).mean():.3f}" for found in limits]
        train, test = split(data.assign(y=data.y > data.y.mean()))
        fits = both_ways(train, family="binomial")
        deviances = [binomial_deviance(test.y, r.predict(test)) for r in fits]
        ratios = [f"{ours / theirs:.3f}" for ours, theirs in (errors, deviances)]
        rows.append([name, *ratios, *covered])
    show(rows, "Texts", "Error ÷ exact", "Yes/no ÷ exact", "95% covers", "Exact covers")


def characters():
    rows = []
    for name, data in panels.texts():
        train, test = split(data)
        errors = {
            terms: squared_error(test.y, amreg.fit(f"y ~ {terms}", train).predict(test))
            for terms in ("words(text)", "chars(text)", "words(text) + chars(text)")
        }
        words = TfidfVectorizer(sublinear_tf=True, min_df=2).fit(train.text)
        runs = TfidfVectorizer(analyzer="char_wb", ngram_range=(2, 5), sublinear_tf=True, min_df=2)
        runs.fit(train.text)
        ridge = []
        for used in ([runs], [words, runs]):
            x, new = (hstack([v.transform(part.text) for v in used]) for part in (train, test))
            tuned = RidgeCV(np.logspace(-1, 1.5, 11), gcv_mode="eigen").fit(x, train.y)
            ridge.append(squared_error(test.y, tuned.predict(new)))
        alone, chars, both = errors.values()
        ratios = chars / alone, both / alone, chars / ridge[0], both / ridge[1]
        rows.append([name, *(f"{ratio:.3f}" for ratio in ratios)])
    show(rows, "Texts", "chars ÷ words", "both ÷ words", "chars ÷ ridge", "both ÷ ridge")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in sys.argv[1:] or ["scaling", "speed", "exact", "characters"]:
        globals()[part]()
