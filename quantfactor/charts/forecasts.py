"""Charts of forecasts, their outcomes and their losses."""

import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from quantfactor.charts.canvas import Chart, Scale, canvas
from quantfactor.charts.marks import along_time, dots, draw_line, finish, lines, split
from quantfactor.charts.pens import BLUE, GREEN, INK, SKY, VERMILION, Pen

_DATE = "Date forecast"
_RATIO = Scale("ratio", "Model's loss over the benchmark's (under 1: the model wins; over 1: it loses)")
_MOST_NAMED = 12
_OUTER, _INNER = Pen(BLUE, "solid", "_"), Pen(SKY, "solid", "_")


def fans(rows: pl.DataFrame, in_returns: bool) -> Chart:
    """Each entity's forecasts and outcomes. Columns: entity, date, quantile (null for the mean), value, outcome."""
    x = along_time(rows, title=_DATE)
    y = Scale("value", "Return (% a period)" if in_returns else "Value (transformed units)", in_returns)
    parts = split(rows, "entity")
    with canvas(list(parts), x, y, 2, 2.1 if len(parts) <= 2 else 1.7) as drawn:
        for axes, part in zip(drawn.panels, parts.values(), strict=True):
            drawn.keys.update(_fan(axes, part))
            finish(axes, x, y, part, min(len(parts), 2))
    return drawn.chart


def hit_rates(rows: pl.DataFrame) -> Chart:
    """Hit rates over time, with a grey line at the nominal rate. Columns: quantile, method, date, hit_rate."""
    named = rows.with_columns(panel=pl.format("Quantile {}", "quantile"))
    y = Scale("hit_rate", "Hit rate (%)", percent=True)
    return lines(named, along_time(rows, title=_DATE), y, series="method", panel="panel", reference="quantile")


def loss_saved(rows: pl.DataFrame) -> Chart:
    """The benchmark's loss less the model's, over time. Columns: forecast (its name), benchmark, date, saved."""
    x, y = along_time(rows, title=_DATE), Scale("saved", "Loss saved (% of total)", percent=True)
    n_columns = 3 if rows["forecast"].n_unique() == 3 else 2
    return lines(rows, x, y, series="benchmark", panel="forecast", n_columns=n_columns, reference=0)


def loss_ratios(rows: pl.DataFrame) -> Chart:
    """The model's loss over each benchmark's. Columns: forecast (its name), method, ratio."""
    return _centred(dots(rows, _RATIO, Scale("forecast", "Forecast"), series="method", reference=1))


def ratios_by_series(rows: pl.DataFrame) -> Chart:
    """Each series' loss ratio, named if there are few. Columns: forecast (its name), entity, ratio, position (rank)."""
    if rows["entity"].n_unique() <= _MOST_NAMED:
        return _centred(dots(rows, _RATIO, Scale("entity", "Series"), series="forecast", reference=1))
    x, y = Scale("position", "Series, from best to worst (position)"), Scale("ratio", "Model's loss over benchmark's")
    return lines(rows, x, y, series="forecast", reference=1)


def _centred(chart: Chart) -> Chart:
    """Centre the axis on a ratio of 1."""
    reach = max(abs(limit - 1) for limit in chart.axes[0].get_xlim())
    chart.axes[0].set_xlim(max(1 - reach, 0), 1 + reach)
    return chart


def _fan(axes: Axes, rows: pl.DataFrame) -> dict[str, Artist]:
    """Shade from each quantile to the mean, or to the quantile nearest the median, so that the tails are palest.

    Returns the entries of the legend.
    """
    days = rows.group_by("date").agg(pl.col("outcome").first()).sort("date")
    paths = {
        level: days.join(own.select("date", "value"), on="date", how="left", maintain_order="left")
        for level, own in split(rows, "quantile").items()
    }
    levels = sorted((level for level in paths if level is not None), key=lambda level: -abs(level - 0.5))
    along, outcomes = days["date"].to_numpy(), days["outcome"].to_numpy()
    keys: dict[str, Artist] = {}
    centre = paths[None if None in paths else levels[-1]]["value"].to_numpy()
    outermost = [level for level in sorted(levels) if 0.5 > level == min(levels) or 0.5 < level == max(levels)]
    beyond = np.zeros(len(days), np.bool_)
    for group, pen in ((outermost, _OUTER), (sorted(set(levels) - set(outermost)), _INNER)):
        name = f"{'quantiles' if len(group) > 1 else 'quantile'} {', '.join(f'{level:g}' for level in group)}"
        for level in group:
            values = paths[level]["value"].to_numpy()
            axes.fill_between(along, values, centre, color=BLUE, alpha=0.12, linewidth=0)
            keys[name] = draw_line(axes, days["date"], paths[level], "value", pen)
            if level in outermost:
                beyond = beyond | (outcomes < values if level < 0.5 else outcomes > values)
    if None in paths:
        keys["mean"] = draw_line(axes, days["date"], paths[None], "value", Pen(GREEN, (0, (4, 1.2)), "_"))
    [keys["outcome"]] = axes.plot(along[~beyond], outcomes[~beyond], "o", color=INK, markersize=2.2)
    if outermost:
        [crosses] = axes.plot(along[beyond], outcomes[beyond], "X", color=VERMILION, markersize=6)
        keys["outcome past the outer quantile"] = crosses
    return keys
