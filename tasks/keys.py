"""The hashes that work is keyed by. Each covers all that its work reads, and as little else as it can."""

import hashlib
from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np
import polars as pl

from quantfactor import __version__
from quantfactor.columns import characteristic_names, period_slices, raw_column

from ..schemas.project import DatasetSettings, StudySettings


def key_of(*parts: object) -> str:
    """A hash of the parts' reprs. A new version of quantfactor may correct a result, so it changes every key."""
    return hashlib.sha256(repr((__version__, parts)).encode()).hexdigest()[:32]


def dataset_key(settings: DatasetSettings, hashes: Mapping[str, str]) -> str:
    """`hashes` has each file's, by its label and in the order of reading."""
    return key_of(settings, list(hashes.items()))


def study_key(settings: StudySettings, dataset: str | None) -> str:
    return key_of(settings, dataset)


def describe_periods(rows: pl.DataFrame, periods: range) -> list[tuple[dict[str, str], dict[str, int]]]:
    """For each period of the sorted `rows`, a digest of each thing that a fit may read, and counts of what is there.

    Returns are hashed apart from the members and their characteristics, since the two serve different periods' fits.
    """
    described = ["weight", *map(raw_column, characteristic_names(rows.columns))]
    member = rows["member"].to_numpy()
    slices = period_slices(rows, periods)
    digests: list[dict[str, str]] = [{} for _ in periods]
    counts: list[dict[str, int]] = [{"rows": at.stop - at.start} for at in slices]
    everything = [hashlib.sha256(member[at].tobytes()) for at in slices]
    for column in ("value", "level", *described):
        numbers = rows[column].to_numpy()
        for at, digest, count, whole in zip(slices, digests, counts, everything, strict=True):
            used = ~np.isnan(numbers[at]) if column == "value" else member[at]
            digest[column] = _digest(numbers[at][used].tobytes())
            count[column] = int((~np.isnan(numbers[at][used])).sum())
            whole.update(digest[column].encode() + numbers[at][~used].tobytes())
    for at, digest, whole in zip(slices, digests, everything, strict=True):
        period = rows[at].select("entity", "member", "value")
        digest["members"] = _names(period["entity"].filter(period["member"]))
        digest["value"] += _names(period["entity"].filter(period["value"].is_not_null()))
        digest["rows"] = _digest(whole.digest() + (digest["value"] + _names(period["entity"])).encode())
    return list(zip(digests, counts, strict=True))


def period_keys(common: object, inputs: Sequence[tuple[date, list[str]]], before: int, after: int) -> list[str]:
    """A key for preparing each period, which reads the files of so many periods `before` and `after` it."""
    own = [key_of(each) for each in inputs]
    shared = key_of(common)
    return [
        key_of(
            shared,
            inputs[period][0],
            period == len(own) - 1,
            "".join(own[max(period - before, 0) : period + after + 1]),
        )
        for period in range(len(own))
    ]


def _names(entities: pl.Series) -> str:
    return _digest(entities.str.len_bytes().to_numpy().tobytes() + entities.str.join("").item().encode())


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:24]
