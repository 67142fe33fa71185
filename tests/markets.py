"""Small clean markets, the faults that tests put into them, and the warnings that a frame gives."""

import re
import warnings
from datetime import date

import numpy as np
import polars as pl

import quantfactor as qf
from tests.workspace import month_ends

VALUE = pl.col("value")


def weekdays(n):
    days = pl.date_range(date(2024, 1, 1), date(2030, 1, 1), eager=True)
    return days.filter(days.dt.weekday() <= 5).head(n).to_list()


DAYS, MONTHS = weekdays(60), month_ends(36)


def returns(dates=MONTHS, n_entities=12, scale=0.06, seed=0):
    """A long frame of entities S00, S01 and so on."""
    entities = [f"S{number:02d}" for number in range(n_entities)]
    rows = pl.DataFrame({"entity": entities}).join(pl.DataFrame({"date": dates}), how="cross").sort("entity", "date")
    return rows.with_columns(value=np.random.default_rng(seed).normal(0, scale, len(rows)))


def prices(dates=DAYS, n_entities=8, scale=0.015):
    return returns(dates, n_entities, scale).with_columns(value=50 * (1 + VALUE).cum_prod().over("entity"))


def changed(rows, value, entity=None, first=date.min, last=date.max, column="value"):
    """With `value` in the rows of one entity, or of all, from `first` to `last`."""
    chosen = pl.col("date").is_between(first, last) & (pl.col("entity") == entity if entity else True)
    return rows.with_columns(pl.when(chosen).then(value).otherwise(column).alias(column))


def warnings_of(rows, **settings):
    """Each check's warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        qf.Panel.from_frame(rows, **settings)
    assert all(each.category is qf.DataWarning for each in caught), [str(each) for each in caught]
    return {re.search(r"\((\w+): [^(]*\)$", str(each.message))[1]: str(each.message) for each in caught}


def findings(workspace):
    return workspace.rows('SELECT "check", entity, date FROM data_checks ORDER BY ALL')
