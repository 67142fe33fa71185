"""The size of the Diebold-Mariano test for a target that is published late.

Two forecasts have independent errors of equal variance. Each error sums the shocks from the target's last published
period to the one forecast. They are scored as a project scores them, with the delay hidden and with it known.
"""

import argparse

import numpy as np
import polars as pl

from quantfactor.forecast.scoring.scores import score
from quantfactor.results.averaging import moving_average

CASES = ((1, 0), (1, 1), (1, 2), (0, 3), (4, 2), (1, 6), (12, 0))


def equal_forecasts(horizon: int, delay: int, n_origins: int, n_series: int) -> pl.DataFrame:
    span = horizon + delay
    shocks = np.random.default_rng(0).normal(size=(n_origins + span - 1, n_series, 2))
    errors = moving_average(shocks, span)[span - 1 :]
    origin, entity, method = np.indices(errors.shape).reshape(3, -1)
    rows = pl.DataFrame({"origin": origin, "entity": entity.astype(str), "value": errors.ravel()})
    return rows.with_columns(
        method=pl.Series(["model", "rival"]).gather(method),
        measure=pl.lit("mean"),
        quantile=pl.lit(None, pl.Float64),
        horizon=horizon,
        delay=delay,
        outcome=0.0,
    )


def size(outcomes: pl.DataFrame) -> float:
    tests = score(outcomes, "rival").filter(pl.col("entity").is_not_null(), metric="dm_p_value")
    return float(np.mean(tests["value"].to_numpy() < 0.05))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=4000)
    replications = parser.parse_args().replications
    print("origins  horizon  delay  ignored  allowed for")
    for n_origins in (40, 120):
        for horizon, delay in CASES:
            outcomes = equal_forecasts(horizon, delay, n_origins, replications)
            ignored = size(outcomes.with_columns(delay=0))
            print(f"{n_origins:7}{horizon:9}{delay:7}{ignored:9.1%}{size(outcomes):13.1%}", flush=True)


if __name__ == "__main__":
    main()
