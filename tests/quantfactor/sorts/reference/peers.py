"""Write peers.csv: the sorts of tidyfinance and the regressions of linearmodels that test_sort_peers.py compares with.

Run it in an environment of its own, which needs no quantfactor:

    python -m venv peers
    peers/bin/pip install tidyfinance==1.0.0 linearmodels==7.1 polars==2.2.0 pandas==3.1.2 numpy==2.4.6 pyarrow
    peers/bin/python tests/quantfactor/sorts/reference/peers.py ../shared/data/stocks/starmine_1995.csv

The data are StarMine's, from the R package backtest. Only portfolios' returns and regressions' estimates are written.
"""

import sys
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

import polars as pl
import tidyfinance
from linearmodels import FamaMacBeth

# `smi` is a whole number from 0 to 100, so breakpoints fall on ties. tidyfinance names a dependent sort's inner
# characteristic first. Its n_portfolios = 10 cuts at shares such as 0.6000000000000001, which puts a stock that is
# exactly on a breakpoint in the lower portfolio, against its own rule; so the deciles are spelled out.
SORTS = {
    "deciles": ("univariate", {"ret.12.0.m": {"percentiles": [step / 10 for step in range(1, 10)]}}),
    "tied": ("univariate", {"smi": {"n_portfolios": 5}}),
    "percentiles": ("univariate", {"size": {"percentiles": [0.3, 0.7]}}),
    "independent": ("bivariate-independent", {"smi": {"n_portfolios": 3}, "size": {"n_portfolios": 4}}),
    "dependent": ("bivariate-dependent", {"smi": {"n_portfolios": 3}, "size": {"n_portfolios": 4}}),
}
REGRESSORS = ["size", "smi", "ret.12.0.m"]
LAGS = 2

Row = tuple[str, str, str, str, float]


def read(path: str) -> pl.DataFrame:
    """Without the keys whose rows conflict, or missing returns: tidyfinance gives their whole portfolio no return."""
    rows = pl.read_csv(path, schema_overrides={"id": pl.String, "date": pl.Date}, infer_schema_length=None)
    rows = rows.select("id", "date", "ret.0.1.m", "cap.usd", *REGRESSORS).unique(maintain_order=True)
    return rows.filter(pl.struct("id", "date").is_unique()).drop_nulls("ret.0.1.m")


def sorts(rows: pl.DataFrame) -> Iterator[Row]:
    """A double sort's portfolio is the plain average of its cells over the second characteristic."""
    for case, (method, cuts) in SORTS.items():
        main, *second = (tidyfinance.breakpoint_options(**each) for each in cuts.values())
        returns = tidyfinance.compute_portfolio_returns(
            rows.rename({"id": "permno", "ret.0.1.m": "ret_excess", "cap.usd": "mktcap_lag"}),
            list(cuts),
            method,
            breakpoint_options_main=main,
            breakpoint_options_secondary=second[0] if second else None,
            cap_weight_exchanges=None,
        ).sort("date", "portfolio")
        for weighting, column in (("equal", "ret_excess_ew"), ("value", "ret_excess_vw")):
            for day, portfolio, value in returns.select("date", "portfolio", column).iter_rows():
                yield case, weighting, str(day), str(portfolio), value


def regressions(rows: pl.DataFrame) -> Iterator[Row]:
    frame = rows.drop_nulls(REGRESSORS).to_pandas().set_index(["id", "date"]).assign(constant=1.0)
    for weighting, weights in (("equal", None), ("value", frame["cap.usd"])):
        model = FamaMacBeth(frame["ret.0.1.m"], frame[["constant", *REGRESSORS]], weights=weights)
        plain, kernel = model.fit(), model.fit("kernel", kernel="bartlett", bandwidth=LAGS)
        figures = {"estimate": plain.params, "fama_macbeth": plain.std_errors, "newey_west": kernel.std_errors}
        for figure, values in figures.items():
            yield from (("regression", weighting, figure, term, value) for term, value in values.items())


if __name__ == "__main__":
    tidyfinance.set_backend("polars")
    data = read(sys.argv[1])
    table = pl.DataFrame(
        [*sorts(data), *regressions(data)], ["case", "weighting", "row", "column", "value"], orient="row"
    )
    versions = ", ".join(f"{name} {version(name)}" for name in ("tidyfinance", "linearmodels"))
    Path(__file__).with_name("peers.csv").write_text(f"# {versions}\n{table.write_csv()}", encoding="utf-8")
