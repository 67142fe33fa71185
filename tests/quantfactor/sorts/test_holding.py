from collections import Counter
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from numpy.testing import assert_allclose

from quantfactor import PortfolioSort
from tests import naive_sorts as naive

DATA = naive.generate(22, 60, gaps=0.03)
MONTHS = [date(2020 + month // 12, month % 12 + 1, 28) for month in range(3, 25)]


def dated(data, **fields):
    panel = data.panel
    sections = (
        replace(section, date=MONTHS[t], **{name: values[t] for name, values in fields.items()})
        for t, section in enumerate(panel.sections)
    )
    return replace(panel, sections=tuple(sections))


def scaled(money, size=1.0):
    total = sum(money.values())
    return {i: size * amount / total for i, amount in money.items()}


def grown(money, returns):
    return {i: amount * (1 + returns[i]) for i, amount in money.items() if not np.isnan(returns[i])}


def ledger(formed, holding, weighting, cell, totals):
    """One tercile's returns, and the money in each stock at the start of each period."""
    cohorts, returns, books = [], [], []
    for t, period in enumerate(DATA.periods()):
        if t in formed:
            w, cells = naive.weights_of(period, weighting), naive.assign(period, "a", [3])
            cohorts = [*cohorts, {i: w[i] for i in cells if cells[i] == (cell,) and w[i] > 0}][-holding:]
        earning = [scaled({i: each[i] for i in each if not np.isnan(period.y[i])}) for each in cohorts]
        returns.append(np.mean([sum(each[i] * period.y[i] for i in each) for each in earning]))
        books.append(sum((Counter(scaled(each, 1 / len(cohorts))) for each in cohorts), Counter()))
        cohorts = [grown(each, totals[t]) for each in cohorts]
    return np.array(returns), books


def turnover(books, totals):
    """Half of what is bought and sold, once each side of the last book has grown and been scaled back to its size."""
    traded = [np.nan]
    for before, after, returns in zip(books, books[1:], totals, strict=False):
        drifted = {}
        for sign in (1, -1):
            side = {i: amount for i, amount in before.items() if sign * amount > 0}
            drifted |= scaled(grown(side, returns), sum(side.values()))
        traded.append(sum(abs(after.get(i, 0) - drifted.get(i, 0)) for i in {*after, *drifted}) / 2)
    return np.array(traded)


@pytest.mark.parametrize("weighting", ["equal", "value"])
@pytest.mark.parametrize(
    ("settings", "formed"),
    [
        ({}, range(22)),
        ({"holding": 4}, range(22)),
        ({"rebalance": "annual"}, [0, 3, 15]),
        ({"rebalance": "annual", "rebalance_month": 12, "holding": 2}, [0, 9, 21]),
    ],
    ids=str,
)
def test_returns_turnover_and_costs_equal_a_ledger(settings, formed, weighting):
    totals = DATA.y + 0.02
    fit = PortfolioSort("a", 3, weighting, cost=0.002, bootstrap=0, **settings).fit(dated(DATA, totals=totals))
    low, high = (ledger(formed, settings.get("holding", 1), weighting, cell, totals) for cell in (0, 2))
    net_books = [{i: long[i] - short[i] for i in long | short} for long, short in zip(high[1], low[1], strict=True)]
    frame, statistics = fit.returns_frame(), fit.statistics_frame()
    for label, (returns, books) in {"1": low, "3": high, "spread": (high[0] - low[0], net_books)}.items():
        rows, traded = frame.filter(portfolio=label), turnover(books, totals)
        net = returns - 0.002 * 2 * traded
        assert_allclose(rows["value", "turnover", "net_value"].to_numpy().T, [returns, traded, net], atol=1e-14)
        assert naive.row(statistics, "turnover", label)["estimate"] == pytest.approx(np.nanmean(traded))
        assert naive.row(statistics, "net_return", label)["estimate"] == pytest.approx(np.nanmean(net))
    assert fit.counts[:, 0].tolist() == [np.isfinite(y[[*book]]).sum() for y, book in zip(DATA.y, low[1], strict=True)]


@pytest.mark.parametrize(
    "settings",
    [
        {"by": ["a", "b"], "n_portfolios": 5, "weighting": "value", "variance": "plug_in"},
        {"by": ["a", "b"], "n_portfolios": 3, "combine": "dependent", "at": [-0.1, 0.6]},
        {"by": "a", "breakpoints": "distinct"},
        {"by": "a", "reference_size": 100},
        {"by": "a", "n_portfolios": 1},
    ],
    ids=str,
)
def test_measuring_turnover_changes_no_return(settings):
    plain, booked = (PortfolioSort(**settings, turnover=each).fit(DATA.panel) for each in (False, True))
    one, other = plain.returns_frame(), booked.returns_frame()
    assert one["portfolio", "n_entities", "message"].equals(other["portfolio", "n_entities", "message"])
    assert_allclose(one["value"], other["value"])
    assert_allclose(plain.std_error, booked.std_error)
    assert plain.exclusions == booked.exclusions


def test_a_stock_leaves_at_its_first_missing_return_and_waits_for_the_next_formation():
    y = np.array([[1.0, 0.0, 0.0], [0.3, 0.0, np.nan], [0.0, 0.36, 9.0], [0.1, 0.2, 0.6]])
    fit = PortfolioSort("a", 1, rebalance="annual").fit(dated(naive.Data(y, np.ones_like(y), {"a": np.ones_like(y)})))
    assert_allclose(fit.returns[:, 0], [1 / 3, 0.2, 0.1, 0.3])
    assert fit.exclusions == {"no return in the next period": 1, "not held since the last formation": 1}


def test_older_cohorts_carry_a_period_that_cannot_be_sorted():
    y, signal = np.array([[0.1, 0.2], [0.3, 0.7], [0.0, 0.5]]), np.array([[1, 2], [np.nan, 2], [np.nan, 2]])
    fit = PortfolioSort("a", 2, holding=2).fit(naive.Data(y, np.ones_like(y), {"a": signal}).panel)
    assert_allclose(fit.spreads, [0.1, 0.4, np.nan])
    assert "Period 2 was skipped: 1 entity is too few" in fit.message
