"""`quantfactor demo`: a simulated market, a project for it, a run, some first queries and the report."""

import shlex
import shutil
import sys
from pathlib import Path

from quantfactor.errors import InputError

from ..flows import run
from ..schemas.location import PROJECT_FILE
from .demo_files import demo_files
from .report import run_report
from .sql import run_query

_MARK = "# The quantfactor demo."
PROJECT = f"""{_MARK} Its data are SIMULATED: no stock or return here is real.
warehouse = "warehouse.duckdb"
# report = "report.html"  # refreshes the report after each run

[datasets.stocks]
files = ["simulated_crsp_*.csv"]
signals = [{{ files = ["simulated_signals.csv"] }}]
accounts = {{ files = ["simulated_accounts.csv"], links = ["simulated_links.csv"] }}
risk_free = {{ dataset = "factors", entity = "RF" }}
industries = "simulated_industries.txt"
derive = ["size", "momentum", "industry_momentum", "operating_profitability", "investment"]
formulas = {{ cash = "che / at" }}

[datasets.factors]
files = ["simulated_factors.csv"]

[datasets.macro]
files = ["simulated_fred_md.csv"]

# Leverage widens the spread of returns, by an amount that changes each month.
# The tails show that factor and the median does not.
[studies.tails]
dataset = "stocks"
model = "qr_pca"
characteristics = ["book_to_market", "leverage", "size", "momentum"]
quantiles = [0.05, 0.5, 0.95]
window = 60
n_factors = 2
align = "rotate"
forecast = {{ quantiles = [0.01, 0.05] }}

# Two portfolios' value at risk and shortfall, from the forecasts of tails.
[studies.book]
dataset = "stocks"
model = "portfolio_risk"
based_on = "tails"
holdings = ["simulated_holdings.csv"]
stress = [{{ name = "Autumn 2021", start = 2021-09-01, end = 2021-11-30 }}]

[studies.mean]
dataset = "stocks"
model = "regressed_pca"
characteristics = ["book_to_market", "leverage", "size", "momentum"]
window = 60
n_factors = 2
align = "rotate"

[studies.value]
dataset = "stocks"
model = "sort"
by = ["book_to_market"]
n_portfolios = 5
weighting = "value"
cost = 0.001
evaluate = {{ observed_factors = ["factors"] }}

# Book-to-market earns a premium in this market. The three ratios from the accounts earn none.
[studies.priced]
dataset = "stocks"
model = "fama_macbeth"
characteristics = ["book_to_market", "operating_profitability", "investment", "cash"]
transform = "rank"

# Three factors drive the macro series. SIM05 is published a month late.
[studies.outlook]
dataset = "macro"
model = "cqfm"
n_factors = 3
align = "rotate"
window = 120
forecast = {{ targets = ["SIM01", "SIM03", "SIM05"], lags = 2, horizons = [1, 3], quantiles = [0.1, 0.9] }}
"""
_LOADINGS = """
    PIVOT (
        SELECT term, 'quantile ' || quantile AS quantile, round(value, 2) AS value FROM loadings
        WHERE study = 'tails' AND factor = 1 AND window_end = (SELECT max(window_end) FROM fits)
    ) ON quantile USING first(value) ORDER BY term
"""
_NEXT = (
    "SELECT entity, measure, value FROM latest_forecasts WHERE quantile = 0.05 ORDER BY entity, measure LIMIT 6",
    "SELECT entity, quantile, -value AS value_at_risk FROM latest_risk WHERE study = 'book' ORDER BY ALL",
    "SELECT study, quantile, method, value FROM forecast_scores WHERE metric = 'pinball_ratio' AND entity IS NULL",
    "SELECT name, estimate, p_value FROM statistics WHERE study = 'value' AND term IN ('5-1', 'spread')",
    "SELECT * FROM realtime_factors WHERE study = 'tails' AND factor = 1 ORDER BY date DESC LIMIT 6",
)


def run_demo(folder: Path, direct: bool) -> None:
    project = folder / PROJECT_FILE
    _write(folder, project)
    print(f"Wrote a SIMULATED market, and a project for it, in {folder}\n", flush=True)
    print(run(project, direct=direct))
    print("\nThe first factor's loadings in the newest window. Leverage matters in the tails, and not at the median:")
    run_query(project, _LOADINGS, "table", None)
    print("Try next:", *_activation(), f"cd {shlex.quote(str(folder))}", sep="\n  ")
    for query in _NEXT:
        print(f'  quantfactor sql "{query}"')
    print("  quantfactor check simulated_crsp_legacy.csv\n  quantfactor status")
    print("Then, in a folder with your own file:\n  quantfactor init returns.csv\n  quantfactor run")
    print("\nWriting the report ...", file=sys.stderr, flush=True)
    print(f"Open the report in a browser: {run_report(project, None)}")


def _activation() -> list[str]:
    """The command that activates the virtual environment, if needed: `make demo` runs without activating it."""
    script = Path(sys.prefix, "bin", "activate")
    return [f". {shlex.quote(str(script))}"] if script.exists() and not shutil.which("quantfactor") else []


def _write(folder: Path, project: Path) -> None:
    """Write the demo's files. Existing ones are kept, since the user may have changed them to try an update."""
    try:
        if project.exists() and not project.read_text(encoding="utf-8", errors="replace").startswith(_MARK):
            raise InputError(f"{project} is a project of your own. Give the demo another folder: quantfactor demo DIR")
        contents = {project: PROJECT} | {folder / name: text for name, text in demo_files().items()}
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in contents.items():
            if not path.exists():
                path.write_text(content, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror}. Give the demo another folder.") from error
