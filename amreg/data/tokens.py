"""Cut text into words."""

import functools
import re
import unicodedata
from array import array
from collections import defaultdict
from collections.abc import Sequence
from itertools import count, pairwise

import numpy as np
from scipy.sparse import csr_array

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
    plain = unicodedata.normalize("NFKC", text).lower().replace("\u2019", "'")
    for run, word in _word(emoji).findall(_STYLE.sub("", plain) if emoji else plain):
        words += [word] if word else [*run, *map("".join, pairwise(run))]
    return words


def count_words(texts: Sequence[str], ngrams: int, emoji: bool) -> tuple[csr_array, list[str]]:
    """How often each text has each word or run of words, and the words."""
    numbers: dict[str, int] = defaultdict(count().__next__)
    found = array("q")
    ends = [0]
    for text in texts:
        words = split(text, emoji)
        for size in range(1, ngrams + 1):
            runs = zip(*(words[at:] for at in range(size)), strict=False)
            found.extend(map(numbers.__getitem__, words if size == 1 else map(" ".join, runs)))
        ends.append(len(found))
    entries = np.ones(len(found)), np.asarray(found, dtype=np.int64), np.array(ends)
    counts = csr_array(entries, shape=(len(texts), len(numbers)))
    counts.sum_duplicates()
    return counts, list(numbers)
