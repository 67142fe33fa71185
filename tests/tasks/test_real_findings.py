"""The findings on real files. docs/checks.md says why each is deserved."""

from datetime import date

from tests.markets import findings
from tests.workspace import real_file

DERIVED = ["momentum", "reversal", "volatility", "ewma_volatility", "beta"]
STARMINE = {"entity": "id", "value": "ret.0.1.m", "weight": "cap.usd", "timing": "forward_return", "duplicates": "drop"}


def load(workspace, name, **settings):
    workspace.configure(files=[str(real_file(name))], **settings).run()
    return findings(workspace)


def test_clean_files_have_no_findings(workspace):
    settings = {"stocks/sp500_daily_prices.csv.gz": {"values": "prices"}, "stocks/starmine_1995.csv": STARMINE}
    datasets = {f"d{at}": {"files": [str(real_file(name))], **own} for at, (name, own) in enumerate(settings.items())}
    for at, file in enumerate([*real_file("fred").iterdir(), *real_file("french").glob("[!S]*")]):
        datasets[f"m{at}"] = {"files": [str(file)]}
    assert "warning" not in str(workspace.configure_all(datasets, {}).run())


def test_monthly_returns_have_the_vendors_errors_and_none_of_the_crashes(workspace):
    assert load(workspace, "stocks/sp500_monthly_returns.csv", derive=DERIVED) == [
        ("spike", "HST", date(1993, 10, 31)),
        ("spike", "HUM", date(1993, 3, 31)),
        ("spike", "MO", date(2008, 3, 31)),
        ("spike", "WY", date(2010, 7, 31)),
        ("split", "JCI", date(2007, 7, 31)),
        ("split", "KSU", date(2000, 7, 31)),
        ("split", "NVR", date(1993, 10, 31)),
    ]


def test_small_stocks_have_stale_prices_and_their_real_jumps_pass(workspace):
    found = load(workspace, "stocks/nasdaq_weekly_prices.csv.gz", values="prices")
    assert found[:2] == [("spike", "CBIN", date(2005, 5, 9)), ("split", "DARA", date(2008, 2, 11))]
    assert [check for check, *_ in found[2:]] == ["stale"] * 21
