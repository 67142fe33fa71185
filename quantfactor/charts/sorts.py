"""Charts of portfolio sorts and Fama-MacBeth regressions."""

import polars as pl
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from quantfactor.charts.canvas import Chart, Scale, canvas
from quantfactor.charts.factors import with_interval
from quantfactor.charts.marks import along_time, dots, draw_line, finish, lines, split
from quantfactor.charts.pens import BLUE, GREY, INK, Pen

_UNITS = {"none": "own units", "rank": "rank", "zscore": "z-score", "log_zscore": "z-score of its log"}
_MEAN = Scale("value", "Mean return (% a period)", percent=True)


def return_curves(rows: pl.DataFrame, transform: object) -> Chart:
    """Each characteristic's return curve beside its portfolios' mean returns, on one scale.

    Columns: characteristic, kind, x, value, and std_error or lower and upper. `kind` is "curve" or a name for the
    portfolios, whose x is their number. `transform` is the sort's setting. A curve's uniform band is drawn from
    uniform_lower and uniform_upper, where they are not null.
    """
    parts = [
        (name, kind, own)
        for name, part in split(with_interval(rows), "characteristic").items()
        for kind, own in split(part, "kind").items()
    ]
    n_names = rows["characteristic"].n_unique()
    n_columns = 2 if len(parts) == 2 * n_names or n_names > 1 else 1
    units = _UNITS.get(str(transform), "as transformed")
    along_curve = Scale("x", f"Characteristic ({units})")
    titles = [f"{name}: {kind}" for name, kind, _ in parts]
    with canvas(titles, along_curve, _MEAN, n_columns, 2.1 if len(parts) <= 2 else 1.3, share_y=True) as drawn:
        for axes, (_, kind, own) in zip(drawn.panels, parts, strict=True):
            axes.axhline(0, color=GREY, linewidth=0.8)
            if kind == "curve":
                draw_line(axes, own["x"], own, "value", Pen(BLUE, "solid", "s"))
                drawn.keys.update(_draw_uniform_band(axes, own))
                axes.set_xlabel(along_curve.title)
            else:
                x, value, lower, upper = own["x", "value", "lower", "upper"].to_numpy().T
                axes.vlines(x, lower, upper, INK, linewidth=1)
                axes.plot(x, value, "o", color=INK, markersize=4.5, gid="data")
                axes.set_xlabel("Portfolio (lowest values first)")
                axes.margins(x=0.05)
                own = own.cast({"x": pl.Int64}) if (x % 1 == 0).all() else own
            finish(axes, along_curve, _MEAN, own, n_columns)
    return drawn.chart


def _draw_uniform_band(axes: Axes, curve: pl.DataFrame) -> dict[str, Artist]:
    """Draw the band if the curve has one, and return its entry in the legend."""
    if not curve["uniform_lower"].count():
        return {}
    x, lower, upper = curve["x", "uniform_lower", "uniform_upper"].to_numpy().T
    edge, _ = axes.plot(x, lower, x, upper, color=BLUE, linewidth=0.8, linestyle="dashed")
    return {"uniform 95% band": edge}


def cumulative_spreads(rows: pl.DataFrame) -> Chart:
    """Each spread's cumulative return. Columns: date, portfolio, total (the sum of its returns so far)."""
    y = Scale("total", "Sum of returns (%)", percent=True)
    return lines(rows, along_time(rows), y, series="portfolio", reference=0)


def cumulative_slopes(rows: pl.DataFrame) -> Chart:
    """Each term's cumulative slope, in a panel of its own units. Columns: date, portfolio (the term), total."""
    y = Scale("total", "Sum of slopes (% per unit)", percent=True)
    return lines(rows, along_time(rows), y, panel="portfolio", n_columns=3, reference=0)


def mean_spreads(rows: pl.DataFrame) -> Chart:
    """Each mean spread with a normal 95% interval. Columns: term, estimate, std_error."""
    x = Scale("value", "Mean spread (% a period)", percent=True)
    return dots(with_interval(rows.rename({"estimate": "value"})), x, Scale("term", "Characteristic"))


def error_curve(rows: pl.DataFrame) -> Chart:
    """The estimated error of each number of portfolios, with a dashed line at the number chosen.

    Columns: characteristic, n_portfolios, mse, bias_squared, chosen.
    """
    long = rows.with_columns(
        pl.col("mse").sqrt().alias("total error"),
        pl.col("bias_squared").sqrt().alias("bias"),
        panel=pl.format("{}: {} chosen", "characteristic", "chosen"),
    ).unpivot(["total error", "bias"], index=["panel", "n_portfolios", "chosen"], variable_name="part")
    x = Scale("n_portfolios", "Portfolios (number, log scale)", log=True)
    y = Scale("value", "Error (% a period)", percent=True)
    chart = lines(long, x, y, series="part", panel="panel", n_columns=2, reference=0)
    for axes, part in zip(chart.axes, split(long, "panel").values(), strict=True):
        axes.axvline(part["chosen"][0], color=INK, linewidth=0.8, linestyle="dashed")
    return chart
