"""The largest and oddest tables that users bring are within the limits."""

import pandas as pd
import pytest

from tests.sources.saving import workbook, zipped

HOSTILE = 'a"; DROP TABLE x; --'
SAVERS = {
    "csv": lambda frame: frame.to_csv(index=False),
    "semicolons": lambda frame: frame.to_csv(index=False, sep=";"),
    "zip": lambda frame: zipped({"r.csv": frame.to_csv(index=False)}),
    "parquet": lambda frame: frame.to_parquet(),
    "xlsx": lambda frame: workbook(a=[list(frame), *frame.to_numpy().tolist()]),
}


@pytest.mark.parametrize("container", SAVERS)
@pytest.mark.parametrize("name", [HOSTILE, "^.*$", "*"])
def test_any_name_is_just_a_name(files, container, name):
    long = pd.DataFrame({"id": ["a"], "date": ["2020-01-31"], "ret": [0.5], name: [1.5]})
    assert files.read(SAVERS[container](long))["z:" + name] == [1.5]
    assert files.read(SAVERS[container](long[["date", name]])).rows == [(name, "2020-01-31", 1.5)]


def test_twenty_thousand_columns(files):
    names = [f"S{n}" for n in range(20_000)]
    prices = ",".join(f"{n}.5" for n in range(20_000))
    reading = files.read(f"date,{','.join(names)}\n2020-01-31,{prices}\n2020-02-29,{prices}\n", values="prices")
    assert reading["entity"] == names * 2
    assert reading["value"] == [n + 0.5 for n in range(20_000)] * 2


def test_limits_hold_inside_an_archive(files):
    assert "a cell is longer than the limit" in files.refusal(
        zipped({"r.csv": f"id,date,ret\n{'a' * 100_001},202001,1"})
    )
    assert "the line is longer than the limit" in files.refusal(zipped({"r.csv": "a" * 18_000_000}))
