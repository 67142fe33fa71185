"""A project folder that tests fill, run and query as a user would."""

import json
import os
import subprocess
import sys
import time
from datetime import date
from pathlib import Path

import duckdb
import polars as pl
import pytest

import quantfactor as qf
from quantfactor.schemas.tables import TABLES

REAL_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
COMMAND = str(Path(sys.executable).with_name("quantfactor"))

# What a warehouse says of its runs differs between an update and a rebuild. Nothing else may.
HISTORY = ("runs", "forecast_log", "sources", "source_log", "provenance")


def real_file(name):
    if not (REAL_DATA / name).exists():
        pytest.skip("the real data are not beside this checkout")
    return REAL_DATA / name


def month_ends(n, year=2020):
    return pl.date_range(date(year, 1, 1), date(year + 40, 1, 1), "1mo", eager=True).dt.month_end().head(n).to_list()


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return str(value) if isinstance(value, date) else json.dumps(value)


class Workspace:
    def __init__(self, folder):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.project, self.warehouse = folder, folder / "quantfactor.toml", folder / "warehouse.duckdb"

    def write(self, content, name="data.csv"):
        """Dated a minute back, so that a run need not wait to see whether it is still being written."""
        (self.folder / name).write_text(content if isinstance(content, str) else content.write_csv(), encoding="utf-8")
        os.utime(self.folder / name, (time.time() - 60,) * 2)
        return self

    def configure(self, studies=None, **dataset):
        """One dataset, `stocks`, and studies on it."""
        studies = {name: {"dataset": "stocks", **study} for name, study in (studies or {}).items()}
        return self.configure_all({"stocks": {"files": ["data*.csv"], **dataset}}, studies)

    def configure_all(self, datasets, studies):
        self.project.write_text(f"datasets = {toml(datasets)}\nstudies = {toml(studies)}\n", encoding="utf-8")
        return self

    def run(self, **options):
        return qf.run(self.project, **{"direct": True, "progress": False, **options})

    def command(self, *arguments, **options):
        return subprocess.run([COMMAND, *arguments], cwd=self.folder, capture_output=True, text=True, **options)

    def frame(self, query):
        with duckdb.connect(self.warehouse, read_only=True) as connection:
            return connection.sql(query).pl()

    def rows(self, query):
        return self.frame(query).rows()

    def snapshot(self):
        """Every public table but the history of runs."""
        with duckdb.connect(self.warehouse, read_only=True) as connection:
            return {name: connection.sql(f"FROM {name} ORDER BY ALL").pl() for name in TABLES if name not in HISTORY}


def assert_identical(one, other):
    """To the last digit."""
    assert one.keys() == other.keys()
    for name in one:
        assert one[name].equals(other[name]), f"{name} differs:\n{one[name]}\n{other[name]}"
