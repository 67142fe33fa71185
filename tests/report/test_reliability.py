"""What the report says of a latent study's count, starts and chains."""

import polars as pl

from tests.flows.projects import ROWS
from tests.report.pages import report_of

TRACES = "The sampler's traces at quantile 0.5"
BAYES = {"model": "interactive_quantile", "method": "bayes", "chains": 2, "draws": 20, "characteristics": []}


def test_a_rule_at_its_maximum_and_the_samplers_traces(workspace):
    studies = {
        "capped": {"model": "qfa", "quantiles": [0.25, 0.5], "max_factors": 1, "window": 11},
        "sampled": {**BAYES, "quantiles": [0.5], "n_factors": 1, "window": "full"},
    }
    workspace.write(ROWS.with_columns(entity=pl.format("NYSE:{}", "entity"))).configure(studies).run()
    page = report_of(workspace)
    assert "The rule stopped at the most factors that it tries in 4 of 4 fits." in page.text
    assert ["Starts tried", "8"] in page.figure("The fit", page.figure(TRACES)["section"])["rows"]
    rows = workspace.frame(page.figure(TRACES)["sql"])
    assert rows.group_by("parameter", "chain").agg(pl.col("draw"))["draw"].to_list() == [list(range(1, 21))] * 8
    assert rows["parameter"].str.contains("^loading of NYSE:.* on factor 1$").sum() == 40
