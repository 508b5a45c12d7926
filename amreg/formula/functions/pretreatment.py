"""What pca() can do to each spectrum first: standardise it, smooth it, or take a derivative."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import cast

import numpy as np

from amreg.data.columns import Numbers
from amreg.errors import AmregError, count, listing
from amreg.formula.selection import NUMBERED
from amreg.formula.state import Site, Statistic
from amreg.formula.values import Value, flag, whole

_KEY = "pretreatment"
_DEGREE = 2  # of the polynomial that is fitted in each window
_DERIVATIVES = ("Savitzky-Golay smoothing", "the first derivative", "the second derivative")


def pretreated(site: Site, spectra: Numbers, snv: Value, deriv: Value, window: Value) -> Numbers:
    """Row by row, so that a spectrum's values never depend on the others."""
    width = spectra.values.shape[1]
    order = whole(deriv, "deriv", 0, _DEGREE)
    size = 0 if window is None else whole(window, "window", 3, 10**6)
    size = size or (max(2 * round(width**0.5 / 3.7) + 1, 5) if order else 0)
    if not (flag(snv, "snv") or size):
        return spectra
    if size and not size % 2:
        raise AmregError(f"window must be odd, so that it has a middle. Use {size + 1}.")
    if width < max(size, 3):
        raise AmregError(f"this needs at least {max(size, 3)} columns, and there are {width}.")
    if not site.replaying:
        _check_one_spectrum(spectra.labels or (), ordered=bool(size))
    # The window is kept with the model, so that it does not rest on how a release chooses one.
    given = partial(_given, [int(bool(snv)), order, size])
    chosen: Statistic[list[int], list[int]] = Statistic(_KEY, given, itemgetter(0), list)
    size = site.learn(chosen, Numbers(np.zeros(len(spectra.values))))[2]
    broken = ~np.isfinite(spectra.values).all(axis=1)
    values = np.where(broken[:, None], 0.0, spectra.values)
    if snv:
        values -= values.mean(axis=1, keepdims=True)
        spread = values.std(axis=1, ddof=1)
        flat = (np.ptp(values, axis=1) == 0) & ~broken
        if flat.any():
            raise AmregError(
                f"snv cannot scale a spectrum that is flat, as in {count(int(flat.sum()), 'row')}. "
                "Drop such rows."
            )
        values /= np.where(broken, 1, spread)[:, None]
    if size and len(values):
        from scipy.signal import savgol_filter  # which is slow to import

        values = savgol_filter(values, size, _DEGREE, order, axis=1)
    values[broken] = np.nan
    return replace(spectra, values=values)


def _given(chosen: list[int], rows: object) -> list[int]:
    return chosen


def _check_one_spectrum(labels: Sequence[str], *, ordered: bool) -> None:
    """If most labels are numbered alike, all must be, and a window needs them in order."""
    parts = [NUMBERED.fullmatch(label) for label in labels]
    stems = [part and (part[1], part[3]) for part in parts]
    stem, size = Counter(stems).most_common(1)[0]
    if stem is None or 2 * size <= len(labels):
        return
    if others := [label for label, own in zip(labels, stems, strict=True) if own != stem]:
        raise AmregError(
            f"snv, deriv and window take the columns for one spectrum, but {listing(others, 5)} "
            "would be part of it. Name only the wavelengths, as in pca(first:last)."
        )
    steps = np.sign(np.diff([float(part[2]) for part in parts if part]))
    if ordered and (turns := np.flatnonzero(steps != steps[0])).size:
        raise AmregError(
            f"a window needs the wavelengths in order, but {labels[turns[0] + 1]!r} follows "
            f"{labels[turns[0]]!r}. Sort the frame's columns by their numbers."
        )


def in_words(state: Mapping[str, object], key: str) -> str:
    """What was done to the spectra of the call with this key, if anything."""
    snv, order, size = cast(list[int], state.get(f"{_KEY} {key}", [0, 0, 0]))
    done = ["SNV"] * snv + [f"{_DERIVATIVES[order]} in windows of {size} columns"] * bool(size)
    return " and then ".join(done)
