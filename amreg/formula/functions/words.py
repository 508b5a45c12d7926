"""words(): text as a sparse matrix with a column for each word."""

from typing import TypedDict

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from amreg.core.components.pca import PCA
from amreg.core.matrix import Array
from amreg.data.columns import Categories, Numbers
from amreg.data.tokens import count_words
from amreg.errors import AmregError, check_choice
from amreg.formula.state import Mode, Site, Statistic
from amreg.formula.term_kinds import TermKind
from amreg.formula.values import Value, describe, whole
from amreg.limits import MAX_WORDS


class _Vocabulary(TypedDict):
    words: list[str]
    idf: list[float]


# That emoji are words. Releases up to 0.2.0 dropped them, and so do the models that they wrote.
_EMOJI: Statistic[bool, bool] = Statistic("emoji", lambda _: True, None, bool, whole=True)


@TermKind("words", chain=True, listed=False, text=True)
def words(
    site: Site,
    text: Value,
    ngrams: Value = 1,
    min_rows: Value = 2,
    weighting: Value = "tfidf",
    *,
    k: Value = None,
) -> Numbers:
    """A coefficient for each word of a text column, shrunk along the principal components.

    Words are lower-cased, and may be in any script. An emoji is a word. Words that the fit did not
    see are passed over, so a text with no known word is predicted as an empty one is.

    Parameters
    ----------
    text
        A column of text.
    ngrams
        Also count runs of up to this many words.
    min_rows
        Keep only the words that at least this many training rows have.
    weighting
        "tfidf" takes 1 + log(count), weights rare words up, and gives each row length 1.
        "count" leaves the counts as they are, as the paper does.
    k
        The most components to keep. By default all are kept, unless both the rows and the
        words number over 6,000.
    """
    if not isinstance(text, Categories):
        raise AmregError(f"a column of text is needed, not {describe(text)}.")
    check_choice("weighting", weighting, ("tfidf", "count"))
    size = whole(ngrams, "ngrams", 1, 5)
    least = whole(min_rows, "min_rows", 1, 10**9)
    if site.memory.mode is Mode.PARTITION:
        raise AmregError(
            "the words' components cannot be found across Dask partitions. compute() the frame, "
            "or a sample of it, and fit to that; the model can then predict on Dask."
        )
    emoji = site.knows(_EMOJI) and site.learn(_EMOJI, text)
    by_level, found = count_words([*text.levels, ""], size, emoji)
    counts = by_level[text.codes]  # a missing text has the code -1, and so gets the empty one

    def learn(column: Categories) -> _Vocabulary:
        training = (column.codes >= 0) & (True if site.memory.rows is None else site.memory.rows)
        return _vocabulary(column.name, counts[np.flatnonzero(training)], found, least)

    known = site.learn(Statistic("words", learn, None, lambda same: same, whole=True), text)
    place = pd.Index(known["words"], dtype=object).get_indexer(pd.Index(found, dtype=object))
    matrix = _in_columns(counts, place, len(known["words"]))
    if weighting == "tfidf":
        matrix.data = (1 + np.log(matrix.data)) * np.array(known["idf"])[matrix.indices]
        lengths = np.sqrt(matrix.multiply(matrix).sum(axis=1))
        matrix.data /= np.repeat(lengths, np.diff(matrix.indptr))
    request = PCA(None if k is None else whole(k, "k", 1, 10**9))
    labels = tuple(known["words"])
    none = np.zeros((len(text.codes), 0))
    return Numbers(
        none, text.missing, finite=True, labels=labels, chain_kind=request, sparse=matrix
    )


def _vocabulary(name: str, counts: csr_array, found: list[str], least: int) -> _Vocabulary:
    rows = np.bincount(counts.indices, minlength=len(found))
    kept = sorted(np.flatnonzero(rows >= least).tolist(), key=found.__getitem__)
    if not kept:
        raise AmregError(
            f"no word of {name!r} occurs in {least:,} rows or more. Check that it is the column "
            "of text, or lower min_rows."
        )
    if len(kept) > MAX_WORDS:
        raise AmregError(
            f"{name!r} has {len(kept):,} words, and the limit is {MAX_WORDS:,}. Raise min_rows."
        )
    idf = 1 + np.log((1 + counts.shape[0]) / (1 + rows[kept]))
    return _Vocabulary(words=[found[at] for at in kept], idf=idf.tolist())


def _in_columns(counts: csr_array, place: Array, width: int) -> csr_array:
    """Move column j to `place[j]`, or drop it if that is -1."""
    entries = counts.tocoo()
    columns = place[entries.col]
    known = columns >= 0
    moved = entries.data[known], (entries.row[known], columns[known])
    return csr_array(moved, shape=(counts.shape[0], width))
