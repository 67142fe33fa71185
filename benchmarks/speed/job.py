"""The full-size job, from CSV to published warehouse, beside quantreg on one thread for its regressions alone.

The job regresses 548 cross-sections at eleven quantiles: its own nine, and two more that forecasts need. quantreg's
time is that of its fastest method on six of them, scaled up.
"""

import re
from collections import Counter

import numpy as np
import polars as pl

from benchmarks.full_size import project, slabs, warm_up, write_csv
from benchmarks.ingest import measure
from benchmarks.speed import quantreg
from benchmarks.speed.regressions import problem_of, time_ours, time_quantreg
from benchmarks.speed.timing import Lines, Options, Ratio, agree, duration
from quantfactor import Panel

N_MONTHS, N_STOCKS, N_SAMPLED = 549, 4_000, 6
QUANTILES = np.array([0.01, 0.05, 0.1, 0.25, 0.4, 0.5, 0.6, 0.75, 0.9, 0.95, 0.99])
_LOGGED = "import sys, quantfactor; sys.stderr = open('log', 'w'); quantfactor.run(direct=True)"


def compare(options: Options) -> Lines:
    warm_up()
    with project(write_csv, N_MONTHS, N_STOCKS) as folder:
        seconds, _ = measure(_LOGGED, folder)
        stages = Counter[str]()
        for owner, stage, spent in re.findall(r"^([a-z]+)\w*: (.*): .* in (.*) s$", (folder / "log").read_text(), re.M):
            stages[f"{owner}: {stage}"] += float(spent)
    in_turn = sum(spent for stage, spent in stages.items() if not stage.startswith("sort"))
    for stage, spent in (*stages.items(), ("the rest", seconds - in_turn)):
        yield f"{stage:44}{duration(spent):>10}" + ", beside the stages of tails" * stage.startswith("sort")
    if not quantreg.versions():
        yield f"the whole job: {duration(seconds)}"
        return
    panel = Panel.from_frame(pl.concat(slabs(N_SAMPLED + 1, N_STOCKS)), entity="permno", value="ret", weight="me")
    problems = [problem_of(section) for section in panel.sections]
    ours = time_ours(problems, QUANTILES, options.repeats)
    name, theirs = next(iter(time_quantreg(problems, QUANTILES, options.repeats).items()))
    peer, total = f"quantreg {name}", (N_MONTHS - 1) * theirs.seconds
    yield Ratio("the whole job", seconds, peer, total, 2)
    yield Ratio("its regressions", (N_MONTHS - 1) * ours.seconds, peer, total, None, agree(ours.losses, theirs.losses))
