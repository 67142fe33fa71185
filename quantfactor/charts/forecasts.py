"""Charts of forecasts, their outcomes and their losses."""

import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from quantfactor.charts.canvas import Chart, Scale, canvas, legend
from quantfactor.charts.marks import along_time, dots, draw_line, finish, lines, split
from quantfactor.charts.pens import BLUE, GREEN, INK, SKY, VERMILION, Pen

_DATE = "Date forecast"
_EDGES = (Pen(BLUE, "solid", "_"), Pen(SKY, "solid", "_"))


def fans(rows: pl.DataFrame, in_returns: bool) -> Chart:
    """From entity, date, quantile (NULL for the mean), value and outcome."""
    x = along_time(rows, title=_DATE)
    y = Scale("value", "Return (% a period)" if in_returns else "Value (each series' transformed units)", in_returns)
    parts, keys = split(rows, "entity"), dict[str, Artist]()
    with canvas(list(parts), x, y, 2, 2.3 if len(parts) <= 2 else 2.0) as (chart, panels):
        for axes, part in zip(panels, parts.values(), strict=True):
            keys |= _fan(axes, part)
            finish(axes, x, y, part, min(len(parts), 2))
        legend(chart, keys)
    return chart


def hit_rates(rows: pl.DataFrame) -> Chart:
    """From quantile, method, date and hit_rate. A grey line marks the rate of correct forecasts."""
    named = rows.with_columns(panel=pl.format("Quantile {}", "quantile"))
    y = Scale("hit_rate", "Outcomes below the quantile (%)", percent=True)
    return lines(named, along_time(rows, title=_DATE), y, series="method", panel="panel", reference="quantile")


def loss_saved(rows: pl.DataFrame) -> Chart:
    """From forecast (its name), benchmark, date and saved, which is above zero where the model has lost less."""
    y = Scale("saved", "Loss saved (% of benchmark's total)", percent=True)
    x = along_time(rows, title=_DATE)
    return lines(rows, x, y, series="benchmark", panel="forecast", n_columns=2, reference=0)


def loss_ratios(rows: pl.DataFrame) -> Chart:
    """From forecast (its name), method and ratio."""
    x = Scale("ratio", "Model's loss over the benchmark's (under 1: the model wins; over 1: it loses)")
    return dots(rows, x, Scale("forecast", "Forecast"), series="method", reference=1)


def ratios_by_series(rows: pl.DataFrame) -> Chart:
    """From forecast (its name), position and ratio, in the order of the ratios."""
    x, y = Scale("position", "Series, from best to worst (position)"), Scale("ratio", "Model's loss over benchmark's")
    return lines(rows, x, y, series="forecast", reference=1)


def _fan(axes: Axes, rows: pl.DataFrame) -> dict[str, Artist]:
    """Shade from each quantile to the mean, or to the quantile nearest the median, so that the tails are palest."""
    days = rows.group_by("date").agg(pl.col("outcome").first()).sort("date")
    paths = {
        level: days.join(own.select("date", "value"), on="date", how="left", maintain_order="left")
        for level, own in split(rows, "quantile").items()
    }
    levels = sorted((level for level in paths if level is not None), key=lambda level: -abs(level - 0.5))
    along, outcomes, keys = days["date"].to_numpy(), days["outcome"].to_numpy(), dict[str, Artist]()
    centre = paths[None if None in paths else levels[-1]]["value"].to_numpy()
    outermost = [level for level in sorted(levels) if 0.5 > level == min(levels) or 0.5 < level == max(levels)]
    beyond = np.zeros(len(days), np.bool_)
    for is_inner, group in enumerate((outermost, sorted(set(levels) - set(outermost)))):
        for level in group:
            values = paths[level]["value"].to_numpy()
            axes.fill_between(along, values, centre, color=BLUE, alpha=0.12, linewidth=0)
            name = f"quantile{'s' * (len(group) > 1)} {', '.join(f'{each:g}' for each in group)}"
            keys[name] = draw_line(axes, days["date"], paths[level], "value", _EDGES[is_inner])
            if not is_inner:
                beyond = beyond | (outcomes < values if level < 0.5 else outcomes > values)
    if None in paths:
        keys["mean"] = draw_line(axes, days["date"], paths[None], "value", Pen(GREEN, (0, (4, 1.2)), "_"))
    [keys["outcome"]] = axes.plot(along[~beyond], outcomes[~beyond], "o", color=INK, markersize=2.2)
    if outermost:
        [keys["outcome beyond the fan"]] = axes.plot(along[beyond], outcomes[beyond], "X", color=VERMILION, ms=6)
    return keys
