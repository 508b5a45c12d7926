"""Cut text into words, or into runs of characters."""

import functools
import re
import unicodedata
from array import array
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import chain, count, pairwise

import numpy as np
from scipy.sparse import csr_array

from amreg.core.matrix import Array

_ASCII_WORD = re.compile(r"[a-z0-9]+(?:'[a-z0-9]+)*")
# Thai and Lao, Myanmar, Khmer, kana and Han put no spaces between words.
_UNSPACED = (
    "\u0e01-\u0e3a\u0e40-\u0e4e\u0e81-\u0edf\u1000-\u103f\u1780-\u17d3\u3041-\u30fa\u30fc"
    "\u3400-\u9fff\uf900-\ufaff\U00020000-\U000323af"
)
# A flag, or pictures that are joined into one. Skin tones and choices of style are taken out first.
_PICTURE = "[\u2300-\u23ff\u25a0-\u27bf\u2b00-\u2bff\U0001f000-\U0001faff]"
_EMOJI = f"[\U0001f1e6-\U0001f1ff]{{2}}|{_PICTURE}(?:\u200d{_PICTURE})*"
_STYLE = re.compile("[\ufe0e\ufe0f\U0001f3fb-\U0001f3ff]")


@functools.cache
def _word(emoji: bool) -> re.Pattern[str]:
    """Python's \\w leaves out the marks that carry the vowels of Indic scripts."""
    marks = "".join(c for c in map(chr, range(0x300, 0xFE00)) if unicodedata.category(c)[0] == "M")
    letter = f"[^\\W_{_UNSPACED}][{marks}]*"
    word = f"(?:{letter})+(?:'(?:{letter})+)*"
    return re.compile(
        f"([{_UNSPACED}]+)|({_EMOJI}|{word})" if emoji else f"([{_UNSPACED}]+)|({word})"
    )


def split(text: str, emoji: bool = True) -> list[str]:
    """Lower-cased words. Scripts without spaces give each character and each adjacent pair."""
    if text.isascii():
        return _ASCII_WORD.findall(text.lower())
    words = []
    plain = _plain(text)
    for run, word in _word(emoji).findall(_STYLE.sub("", plain) if emoji else plain):
        words += [word] if word else [*run, *map("".join, pairwise(run))]
    return words


def unspaced(text: str) -> bool:
    """Is most of it in a script that puts no spaces between words?"""
    return not text.isascii() and 2 * len(re.findall(f"[{_UNSPACED}]", text)) > len(text)


def count_words(texts: Sequence[str], ngrams: int, emoji: bool) -> tuple[csr_array, list[str]]:
    """How often each text has each word or run of words, and the words."""

    def runs(text: str) -> list[str]:
        words = split(text, emoji)
        shifted = [words[at:] for at in range(ngrams)]
        longer = (zip(*shifted[:size], strict=False) for size in range(2, ngrams + 1))
        return [*words, *map(" ".join, chain.from_iterable(longer))]

    return _count(map(runs if ngrams > 1 else functools.partial(split, emoji=emoji), texts))


def count_chars(texts: Sequence[str], sizes: Sequence[int]) -> tuple[csr_array, list[str]]:
    """The same for runs of characters. Each distinct word is cut up only once."""

    def runs(word: str) -> list[str]:
        padded = f" {word} "
        found = [padded[at : at + size] for size in sizes for at in range(len(padded) - size + 1)]
        return found or [padded]

    by_word, words = _count(_plain(text).split() for text in texts)
    in_word, found = _count(map(runs, words))
    return csr_array(by_word @ in_word), found


def _plain(text: str) -> str:
    if text.isascii():
        return text.lower()
    return unicodedata.normalize("NFKC", text).lower().replace("\u2019", "'")


def _count(rows: Iterable[list[str]]) -> tuple[csr_array, list[str]]:
    numbers: dict[str, int] = defaultdict(count().__next__)
    found = array("i")
    ends = array("q", [0])
    for row in rows:
        found.extend(map(numbers.__getitem__, row))
        ends.append(len(found))
    # SciPy keeps the wider of the two types, and products with 32 bits are the faster.
    starts: Array = np.asarray(ends, dtype=np.int32 if len(found) < 2**31 else np.int64)
    entries = np.ones(len(found)), np.asarray(found, dtype=np.int32), starts
    counts = csr_array(entries, shape=(len(ends) - 1, len(numbers)))
    counts.sum_duplicates()
    return counts, list(numbers)
