"""A CQFM fit beside the same sweeps made with quantreg.

Our time covers the whole fit, with its start and standard errors. quantreg is given that start, and its time covers as
many sweeps as ours took. Its interior points stop just short of each vertex, so the two paths part by a little, in
either direction. Where quantreg ends lower, our fit is timed with as many more sweeps as it needs to get there.
"""

from dataclasses import replace

from benchmarks.fred_qd import prepared_sample
from benchmarks.speed import quantreg
from benchmarks.speed.timing import Lines, Options, Ratio, duration, least_time
from quantfactor import CQFM
from quantfactor.models.latent.start import clipped_start
from quantfactor.panel.matrix import PanelMatrix
from quantfactor.simulate.huang import three_factors

MOST_EXTRA_SWEEPS = 20


def compare(options: Options) -> Lines:
    simulated = PanelMatrix.of(three_factors(100, 200, "log_normal").panel.sections)
    yield _on("log-normal", simulated, 3, options.repeats, None)
    if options.fred_qd.is_file():
        yield _on("FRED-QD", prepared_sample(options.fred_qd), 6, options.repeats, 20)
    else:
        yield f"Skipping FRED-QD: there is no {options.fred_qd}. Give the file with --fred-qd."


def _on(title: str, sample: PanelMatrix, n_factors: int, repeats: int, target: float | None) -> Ratio | str:
    ours, fit = least_time(lambda: CQFM(n_factors=n_factors).fit_matrix(sample), repeats)
    work, n_sweeps = f"{title}, {len(sample.dates)} by {len(sample.entities)}, {n_factors} factors", len(fit.losses)
    if not quantreg.versions():
        return f"{work}: {duration(ours)}"
    tables = sample.values, clipped_start(sample.values, n_factors, centre=True)
    seconds, [loss] = quantreg.run("composite", tables, len(sample.dates), len(fit.quantiles), n_sweeps, repeats)["fn"]
    if fit.loss > loss:
        longest = CQFM(n_factors=n_factors, tolerance=1e-12, max_sweeps=n_sweeps + MOST_EXTRA_SWEEPS)
        enough = replace(longest, max_sweeps=1 + int((longest.fit_matrix(sample).losses > loss).sum()))
        ours, fit = least_time(lambda: enough.fit_matrix(sample), repeats)
    return Ratio(f"{work}, {len(fit.losses)} sweeps", ours, f"quantreg, {n_sweeps}", seconds, target, fit.loss <= loss)
