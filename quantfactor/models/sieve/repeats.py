"""Characteristics that nearly repeat an earlier one, so that a regression can hardly tell their effects apart."""

from collections import Counter
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quantfactor.arrays import Floats
from quantfactor.errors import join_sentences
from quantfactor.study.stages import Window

REPEATS = "repeats"
_LEAST_CORRELATION = 0.99
_PAIRS_SHOWN = 3


def find_repeats(z: Floats) -> dict[str, NDArray[Any]]:
    """Find the columns of `z` that nearly repeat an earlier one, as arrays for the period to store.

    Each row of the array `REPEATS` has such a column and the first that it repeats. With none, there is no array. The
    required correlation is lower among few entities, where one swap of neighbouring ranks changes it more.
    """
    if z.shape[1] < 2:
        return {}
    centred = z - z.mean(axis=0)
    products = centred.T @ centred
    sizes = np.sqrt(np.diag(products))
    is_close = np.tril(np.abs(products) > min(_LEAST_CORRELATION, 1 - 1 / len(z)) * np.outer(sizes, sizes), -1)
    if not is_close.any():
        return {}
    # Centring a constant column leaves rounding error, and two such columns can look perfectly correlated.
    is_close &= (np.ptp(z, axis=0) > 0)[:, None]
    later = np.flatnonzero(is_close.any(axis=1))
    return {REPEATS: np.column_stack([later, is_close[later].argmax(axis=1)])} if len(later) else {}


def repeated_pairs(window: Window) -> dict[tuple[int, int], int]:
    """Map each pair (later, earlier) that nearly repeats in over half of the periods to its number of periods."""

    def count() -> dict[tuple[int, int], int]:
        listed = (period.arrays[REPEATS].tolist() for period in window.periods if REPEATS in period.arrays)
        counts = Counter((later, earlier) for pairs in listed for later, earlier in pairs)
        return {pair: n for pair, n in sorted(counts.items()) if 2 * n > len(window.fitted)}

    return window.once("repeated_pairs", count)


def name_repeats(window: Window, left_out: Collection[int] = ()) -> str | None:
    """A message on the first few repeated pairs. `left_out` are the characteristics that the fit dropped."""
    sentences = []
    for (later, earlier), n_periods in list(repeated_pairs(window).items())[:_PAIRS_SHOWN]:
        first, second = window.names[earlier], window.names[later]
        outcome = "their effects can hardly be told apart. Remove one from characteristics"
        if later in left_out:
            outcome = f"{second} is left out, and the loadings of {first} stand for both"
        how_often = f"{n_periods} of {len(window.fitted)} periods"
        sentences.append(f"{first} and {second} nearly repeat each other in {how_often}, so {outcome}.")
    return join_sentences(*sentences)
