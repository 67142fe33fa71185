import math
from datetime import date

import polars as pl
import pytest
from pandera.config import ValidationDepth, config_context

from quantfactor.schemas.frames import OutputError, check_rows, conform

DAY = date(2020, 1, 31)
FORECASTS = pl.DataFrame(
    {
        "study": "s",
        "origin": DAY,
        "date": DAY,
        "entity": "A",
        "horizon": 1,
        "quantile": [0.1, 0.2],
        "model_quantile": [1, 2],
    }
)
FACTORS = pl.DataFrame({"study": "s", "window_end": DAY, "date": DAY, "factor": 1, "value": [0.5]})


def curves(*points):
    rows = pl.DataFrame({"characteristic": [*"abc"[: len(points)]], "x": points})
    return rows.with_columns(study=pl.lit("s"), window_end=DAY, factor=0)


def test_each_curve_begins_its_own_ascent():
    assert len(conform("curves", curves([0.0, 1.0], [], [-1.0, 0.5]))) == 3


def test_nan_and_absent_columns_become_null():
    assert conform("factors", FACTORS.with_columns(quantile=math.nan)).rows() == [
        ("s", DAY, None, DAY, 1, 0.5, *[None] * 3)
    ]
    assert conform("forecasts", FORECASTS)["model_quantile"].to_list() == [1.0, 2.0]


@pytest.mark.parametrize(
    ("table", "rows", "message"),
    [
        ("forecasts", FORECASTS.with_columns(-pl.col("model_quantile")), "never cross"),
        ("forecasts", FORECASTS.with_columns(model_quantile=math.inf), "model_quantile is finite"),
        ("forecasts", FORECASTS.with_columns(model_shortfall=math.nan), "model_shortfall is finite"),
        ("forecasts", FORECASTS.rename({"model_quantile": "model_mean"}), "the model forecasts"),
        ("curves", curves([0.0, 1.0], [], [2.0, 2.0]), "x ascends.*'c'"),
        ("curves", curves([0.0, 1.0], [None, 0.0]), "x ascends.*'b'"),
        ("curves", curves([0.0, math.inf]), "x is finite"),
        ("forecasts", FORECASTS.with_columns(pl.col("quantile") * 10), "quantile is in range"),
        ("factors", FACTORS.with_columns(date=date(2020, 2, 29)), "look-ahead"),
        ("factors", pl.concat([FACTORS, FACTORS]), "uniqueness"),
        ("factors", FACTORS.with_columns(other=1), "no columns"),
    ],
)
def test_faulty_model_output_is_refused(table, rows, message):
    with pytest.raises(OutputError, match=message):
        conform(table, rows)


def test_prepared_rows_must_have_one_row_per_key():
    row = pl.select(period=pl.lit(0, pl.Int32), entity=pl.lit("A"), value=0.1, level=1.0, weight=1.0, member=True)
    row = row.with_columns(total=0.1, exchange=pl.lit("NYSE"), industry=pl.lit(100, pl.Int32))
    check_rows(row, [DAY])
    with pytest.raises(OutputError, match="uniqueness"):
        check_rows(pl.concat([row, row]), [DAY])
    with pytest.raises(OutputError, match="finite"):
        check_rows(row.with_columns(pl.lit(math.nan).alias("z:size")), [DAY])


@pytest.mark.parametrize("own", [{"validation_enabled": False}, {"validation_depth": ValidationDepth.SCHEMA_ONLY}])
def test_a_users_pandera_settings_do_not_turn_the_checks_off(own):
    with config_context(**own), pytest.raises(OutputError, match="look-ahead"):
        conform("factors", FACTORS.with_columns(date=date(2020, 2, 29)))
