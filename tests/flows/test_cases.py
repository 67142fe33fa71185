"""Small inputs that similar tools get wrong, from file to warehouse."""

from datetime import date

import numpy as np
import polars as pl
import pytest

from quantfactor import InputError
from tests.workspace import month_ends

JANUARY, FEBRUARY, MARCH, APRIL, MAY = month_ends(5)


def two_months(signals, returns, weights=None):
    """Signals and weights in January, and the returns that follow them."""
    names = [f"S{number}" for number in range(len(signals))]
    first = pl.DataFrame({"entity": names, "date": JANUARY, "ret": 0.0, "signal": signals, "weight": weights or 1.0})
    return pl.concat([first, pl.DataFrame({"entity": names, "date": FEBRUARY, "ret": returns})], how="diagonal")


def sort(n_portfolios, **more):
    return {"model": "sort", "by": ["signal"], "n_portfolios": n_portfolios, **more}


def random_panel(sizes, n_characteristics=1):
    random = np.random.default_rng(0)
    names = ["signal", *(f"x{number}" for number in range(1, n_characteristics))]
    return pl.concat(
        pl.DataFrame(
            {
                "entity": [f"S{number}" for number in range(size)],
                "date": day,
                **{name: random.normal(0, 0.1, size) for name in ("ret", *names)},
            }
        )
        for day, size in zip(month_ends(len(sizes)), sizes, strict=True)
    )


@pytest.mark.parametrize("reverse", [False, True])
def test_tied_signals_stay_together_and_leave_portfolios_empty(workspace, reverse):
    rows = two_months([0, 0, 0, 0, 1], [0.25, 0.5, 0.75, 1.0, 2.0])
    workspace.write(rows.reverse() if reverse else rows).configure({"s": sort(5)}).run()
    assert workspace.rows("SELECT portfolio, value, n_entities FROM portfolio_returns ORDER BY 1") == [
        ("1", 0.625, 4),
        ("2", None, 0),
        ("3", None, 0),
        ("4", None, 0),
        ("5", 2.0, 1),
        ("spread", 1.375, 5),
    ]


def test_a_missing_signal_is_in_no_portfolio_and_is_counted(workspace):
    workspace.write(two_months([1, 2, 3, 4, None], [0.25, 0.75, 1.0, 2.0, 9.0])).configure({"s": sort(2)}).run()
    assert workspace.rows("SELECT value, n_entities FROM portfolio_returns ORDER BY portfolio") == [
        (0.5, 2),
        (1.5, 2),
        (1.0, 4),
    ]
    assert workspace.rows("FROM exclusions") == [("stocks", "s", "missing characteristic", 1)]


def test_a_month_with_one_stock_is_skipped_and_the_others_run(workspace):
    rows = random_panel([30, 30, 1, 30, 30, 30, 30])
    studies = {"s": sort(5), "q": {"model": "qr_pca", "n_factors": 1, "quantiles": [0.5]}}
    summary = workspace.write(rows).configure(studies).run()
    # March's one stock is too few to regress in March, and too few to sort or regress for April.
    assert workspace.rows("SELECT DISTINCT month(date) FROM portfolio_returns ORDER BY 1") == [
        (2,),
        (3,),
        (5,),
        (6,),
        (7,),
    ]
    assert workspace.rows("SELECT month(date) FROM factors ORDER BY 1") == [(2,), (5,), (6,), (7,)]
    [(status, message)] = workspace.rows("SELECT status, message FROM fits WHERE study = 's'")
    assert status == "ok"
    skip = (
        "2020-04-30 was skipped: 1 entity is too few for 5 portfolios. "
        "Another 29 had a return, but no row in the universe in the period before. Check that period's data."
    )
    assert message == f"{skip} 2020-03-31 has no spread. A portfolio that it needs is empty."
    assert skip in str(summary)


def test_a_missing_weight_counts_only_under_value_weights(workspace):
    studies = {"equal": sort(1), "value": sort(1, weighting="value")}
    workspace.write(two_months([1, 2], [0.1, 0.5], [2.0, None])).configure(studies, weight="weight").run()
    assert dict(workspace.rows("SELECT study, value FROM portfolio_returns")) == pytest.approx(
        {"equal": 0.3, "value": 0.1}
    )
    assert workspace.rows("SELECT study, reason, n_rows FROM exclusions") == [("value", "missing or zero weight", 1)]


def test_a_signal_is_not_paired_across_a_gap(workspace):
    rows = [("A", day, 0.0, 1.0) for day in (JANUARY, FEBRUARY, MARCH, APRIL)]
    rows += [("B", JANUARY, 0.0, 2.0), ("B", FEBRUARY, 0.5, 2.0), ("B", APRIL, 0.9, 2.0)]
    workspace.write(pl.DataFrame(rows, ["entity", "date", "ret", "signal"], orient="row")).configure(
        {"s": sort(1)}
    ).run()
    assert workspace.rows("SELECT date, value, n_entities FROM portfolio_returns ORDER BY 1") == [
        (FEBRUARY, 0.25, 2),
        (MARCH, 0.0, 1),
        (APRIL, 0.0, 1),
    ]
    assert dict(workspace.rows("SELECT reason, n_rows FROM exclusions")) == {
        "no return in the next period": 1,
        "not in the universe in the previous period": 1,
    }


def test_a_repeated_row_becomes_one(workspace):
    workspace.write("entity,date,ret\nA,2020-01-31,0.1\nA,2020-02-29,0.2\nA,2020-01-31,0.1\n").configure().run()
    assert workspace.rows("SELECT value FROM observations ORDER BY date") == [(0.1,), (0.2,)]
    assert workspace.rows("SELECT reason, n_rows FROM exclusions") == [("repeat of an equal row", 1)]


CONFLICT = "entity,date,RET\nA,2020-01-31,0.1\nA,2020-02-29,0.2\nA,2020-01-31,0.3\n"


def test_conflicting_rows_are_an_error_that_names_both_lines(workspace):
    with pytest.raises(
        InputError, match=r"(?s)^data.csv, line 2 and line 4, column RET.*duplicates.*\[datasets.stocks\]"
    ):
        workspace.write(CONFLICT).configure().run()


def test_a_conflict_between_files_names_both(workspace):
    workspace.write("entity,date,ret\nA,2020-01-31,0.1\n", "data1.csv").write(
        "entity,date,ret\nA,2020-01-31,0.3\n", "data2.csv"
    )
    with pytest.raises(InputError, match=r"data1.csv, line 2 and data2.csv, line 2"):
        workspace.configure().run()


@pytest.mark.parametrize(("rule", "kept", "n_rows"), [("drop", [], 2), ("first", [0.1], 1), ("last", [0.3], 1)])
def test_each_rule_for_conflicting_rows(workspace, rule, kept, n_rows):
    workspace.write(CONFLICT).configure(duplicates=rule).run()
    assert workspace.frame("FROM observations ORDER BY date")["value"].to_list() == [*kept, 0.2]
    assert workspace.rows("SELECT n_rows FROM exclusions") == [(n_rows,)]


def test_too_few_stocks_for_the_regressors_skips_the_month_with_both_counts(workspace):
    rows = random_panel([60, 60, 60, 60, 3], n_characteristics=19)
    workspace.write(rows).configure({"q": {"model": "qr_pca", "n_factors": 1, "quantiles": [0.5]}}).run()
    [(n_periods, message)] = workspace.rows("SELECT n_periods, message FROM fits")
    assert n_periods == 3
    assert "2020-05-31 was skipped: 3 entities are too few for 20 regressors" in message


def test_a_window_that_cannot_be_fitted_is_a_row_and_the_rest_go_on(workspace):
    rows = random_panel([20] * 8).with_columns(ret=pl.when(pl.col("date") > APRIL).then("ret").otherwise(0.0))
    workspace.write(rows).configure({"q": {"model": "qr_pca", "n_factors": 1, "quantiles": [0.5], "window": 3}}).run()
    fits = workspace.frame("FROM fits ORDER BY window_end")
    assert fits["status"].to_list() == ["skipped", "ok", "ok", "ok", "ok"]
    assert "no variation" in fits["message"][0]


def test_a_dependent_characteristic_is_named_and_has_no_loading(workspace):
    rows = random_panel([30] * 5).with_columns(twin=pl.col("signal") * 2)
    workspace.write(rows).configure({"q": {"model": "qr_pca", "n_factors": 1, "quantiles": [0.5]}}).run()
    assert "no coefficient for twin" in workspace.rows("SELECT message FROM fits")[0][0]
    assert workspace.rows("SELECT DISTINCT term FROM loadings WHERE value IS NULL") == [("twin",)]


def test_one_stock_on_a_holiday_does_not_cost_the_others_a_return(workspace):
    days = [date(2020, 7, 1), date(2020, 7, 2), date(2020, 7, 6), date(2020, 7, 7)]
    rows = [(f"S{stock}", day, 100.0 * 2**at) for stock in range(500) for at, day in enumerate(days)]
    rows.append(("S7", date(2020, 7, 3), 1.0))
    workspace.write(pl.DataFrame(rows, ["entity", "date", "price"], orient="row")).configure(values="prices").run()
    assert workspace.rows(
        "SELECT date, count(value), min(value), max(value) FROM observations GROUP BY 1 ORDER BY 1"
    ) == [
        (days[0], 0, None, None),
        *((day, 500, 1.0, 1.0) for day in days[1:]),
    ]
    assert workspace.rows("SELECT n_rows FROM exclusions WHERE reason LIKE 'stray date%'") == [(1,)]


def test_a_quarterly_parquet_file_in_percent(workspace):
    rows = pl.DataFrame({"date": [date(2020, 1, 1), date(2020, 4, 1), date(2020, 7, 1)], "A": [50.0, None, -25.0]})
    rows.with_columns(B=12.5).write_parquet(workspace.folder / "wide.parquet")
    workspace.configure(files=["wide.parquet"], values="percent").run()
    assert workspace.rows("SELECT date, value FROM observations WHERE entity = 'A' ORDER BY 1") == [
        (date(2020, 3, 31), 0.5),
        (date(2020, 9, 30), -0.25),
    ]


def test_names_that_look_like_sql_or_templates_are_only_names(workspace):
    name = "a\"; DROP TABLE x; --'{b}"
    rows = random_panel([20] * 4).rename({"signal": name}).with_columns(pl.col("entity") + name)
    studies = {name: {"dataset": name, "model": "qr_pca", "n_factors": 1}}
    workspace.write(rows).configure_all({name: {"files": ["data.csv"]}}, studies).run()
    assert workspace.rows("SELECT DISTINCT dataset, name FROM characteristics") == [(name, name)]
    assert (name, name) in workspace.rows("SELECT study, term FROM loadings")


def test_a_number_too_large_to_square_is_refused_with_its_place(workspace):
    with pytest.raises(InputError, match=r"value of B for 2020-01-31 is 1e\+200"):
        workspace.write("entity,date,ret\nA,2020-01-31,0.1\nB,2020-01-31,1e200\n").configure().run()
