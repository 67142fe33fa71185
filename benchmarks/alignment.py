"""How well a factor can be followed through time, with each value of `align`.

Each figure correlates a factor's values as they were first estimated with the same dates' values twelve windows later.
"""

import argparse
import json
import tempfile
from pathlib import Path

import duckdb

import quantfactor as qf

_LATER = 12
_STUDIES = {
    "cqfm_3": 'dataset = "macro"\nmodel = "cqfm"\nn_factors = 3\nwindow = 120',
    "cqfm_6": 'dataset = "macro"\nmodel = "cqfm"\nn_factors = 6\nwindow = 120',
    "qr_pca": 'dataset = "stocks"\nmodel = "qr_pca"\nn_factors = 3\nwindow = 60',
    "pca": 'dataset = "stocks"\nmodel = "pca"\nn_factors = 4\nwindow = 60',
}
_CORRELATIONS = """
    WITH own AS (SELECT *, dense_rank() OVER (PARTITION BY study ORDER BY window_end) AS number FROM factors),
    found AS (
        SELECT first.study, first.quantile, first.factor, corr(first.value, later.value) AS correlation
        FROM own AS first JOIN own AS later ON later.number = first.number + $later
            AND (first.study, first.date, first.factor) = (later.study, later.date, later.factor)
            AND first.quantile IS NOT DISTINCT FROM later.quantile
        WHERE first.date = first.window_end GROUP BY ALL
    )
    SELECT study, quantile, list(correlation ORDER BY factor) FROM found GROUP BY ALL ORDER BY ALL
"""


def project_text(macro: Path, stocks: Path) -> str:
    derive = ["momentum", "reversal", "volatility", "ewma_volatility", "beta"]
    sections = [
        f"[datasets.macro]\nfiles = {json.dumps([str(macro.resolve())])}",
        f"[datasets.stocks]\nfiles = {json.dumps([str(stocks.resolve())])}\nderive = {json.dumps(derive)}",
    ]
    for name, keys in _STUDIES.items():
        for align in ("sign", "rotate"):
            sections.append(f'[studies.{name}_{align}]\n{keys}\nforecast = false\nalign = "{align}"')
    return "\n".join(sections)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("macro", type=Path, help="A FRED-QD vintage.")
    parser.add_argument("stocks", type=Path, help="A wide file of monthly returns.")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        project = Path(folder) / "quantfactor.toml"
        project.write_text(project_text(options.macro, options.stocks), encoding="utf-8")
        summary = qf.run(project, direct=True, progress=False)
        with duckdb.connect(summary.warehouse, read_only=True) as connection:
            for study, quantile, correlations in connection.execute(_CORRELATIONS, {"later": _LATER}).fetchall():
                print(f"{study:14} {quantile or '':4}", *(f"{each:5.2f}" for each in correlations))


if __name__ == "__main__":
    main()
