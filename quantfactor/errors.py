"""The errors that quantfactor raises on purpose, and the wording that their messages share."""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from numbers import Real


class InputError(ValueError):
    """The user's data or settings are at fault. The message names the place and the cure; a retry cannot help.

    Examples
    --------
    >>> import quantfactor as qf
    >>> try:
    ...     qf.QRPCA(quantile=5)
    ... except qf.InputError as error:
    ...     print(error)
    A quantile lies strictly between 0 and 1, and 5 does not. Did you mean 0.05?
    """


class FitError(InputError):
    """These data cannot support this model. A rolling study records the message and goes on.

    Examples
    --------
    >>> import quantfactor as qf
    >>> panel = qf.Panel.from_arrays([[1, 2], [3, 5], [4, 1]])
    >>> try:
    ...     qf.PCA(n_factors=2).fit(panel)
    ... except qf.FitError as error:
    ...     print(str(error).partition(":")[0])
    n_factors = 2 is too many
    """


class RunError(RuntimeError):
    """The network, the disk or another process is at fault, so a later try may succeed. The message says which.

    Examples
    --------
    A scheduler should retry after this error, and not after an `InputError`:

    >>> import quantfactor as qf
    >>> [isinstance(error, qf.RunError) for error in (qf.RunError("The disk is full."), qf.InputError("No file."))]
    [True, False]
    """


class DataWarning(UserWarning):
    """Some numbers in the data look wrong. The message gives their count, the worst case and the cure.

    Examples
    --------
    To stop at the first one, make it an error. These returns are in percent, and do not say so:

    >>> import warnings
    >>> import polars as pl
    >>> import quantfactor as qf
    >>> frame = pl.DataFrame({"date": [202401, 202402, 202403], "A": [2.5, -4.0, 3.1], "B": [-6.2, 1.8, 5.0]})
    >>> with warnings.catch_warnings(action="error", category=qf.DataWarning):
    ...     qf.Panel.from_wide(frame)  # doctest: +IGNORE_EXCEPTION_DETAIL
    Traceback (most recent call last):
    DataWarning: ...
    """


def suggest(word: str, valid: Iterable[str], *, most: int = 20) -> str:
    """A sentence that offers the nearest valid name, or else lists the first `most` of them."""
    names = list(valid)
    folded = {name.casefold(): name for name in names}
    nearest = difflib.get_close_matches(word.casefold(), folded, n=1)
    if nearest:
        return f'Did you mean "{folded[nearest[0]]}"?'
    if not names:
        return "There are none to choose from."
    return f"Choose from: {first_few(names, most)}."


def counted(number: int, noun: str, plural: str | None = None) -> str:
    """A number with its noun: `1 row`, `1,200 rows`."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def first_few(names: Sequence[str], most: int) -> str:
    """The first `most` names, and how many more there are."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def label(day: date | int) -> str:
    """A period as a message names it. A panel from arrays has row numbers in place of dates."""
    return f"Period {day}" if isinstance(day, int) else str(day)


def join_sentences(*sentences: str | None) -> str | None:
    return " ".join(filter(None, sentences)) or None


def check_choice(name: str, value: object, valid: Iterable[str]) -> None:
    """Refuse a setting that is not one of the `valid` words."""
    names = list(valid)
    if value not in names:
        raise InputError(f'{name} cannot be "{value}". {suggest(str(value), names)}')


def check_count(name: str, value: object, least: int = 1) -> None:
    """Refuse a setting that is not a whole number of at least `least`."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_quantiles(quantiles: Iterable[float]) -> None:
    """Refuse an empty list, and any quantile that is not strictly between 0 and 1."""
    levels = list(quantiles)
    if not levels:
        raise InputError("The list of quantiles is empty. Give at least one, such as 0.5.")
    for level in levels:
        if not isinstance(level, float | Real):
            raise InputError(f"A quantile is one number, such as 0.05, and not {level!r}. Fit once for each.")
        if not 0 < level < 1:
            cure = f"Did you mean {level / 100:g}?" if 1 < level < 100 else "Use one such as 0.01 or 0.99 for a tail."
            raise InputError(f"A quantile lies strictly between 0 and 1, and {level:g} does not. {cure}")


def check_entities(n_entities: int, n_terms: int, noun: str, cure: str, set_aside: Mapping[str, int]) -> None:
    """Refuse a period that has no more entities than its regression has terms.

    The message advises `cure`, unless the entities that were `set_aside` would have been enough. Then it names those.
    """
    if n_entities <= n_terms:
        if n_entities + sum(set_aside.values()) > n_terms:
            reason = max(set_aside, key=set_aside.__getitem__)
            cure = f"Another {set_aside[reason]:,} could not be used: {reason}."
        raise too_few(n_entities, f"for {n_terms} {noun}. {cure}")


def too_few(n_entities: int, purpose: str, among: str | None = None) -> FitError:
    """The error "3 entities are too few", followed by `purpose`, which may add the cure."""
    noun, verb = ("entity", "is") if n_entities == 1 else ("entities", "are")
    return FitError(f"{n_entities} {noun}{f' in {among}' if among else ''} {verb} too few {purpose}")
