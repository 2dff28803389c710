"""The plot of an explanation: each variable over time, and below it each ratio between its bounds."""

import warnings
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from ...config.survey import Survey
from ...config.text import printable
from ..tables.files import replacing
from .explain import SeriesExplanation
from .plot_style import BLUE, GREY, ORANGE, RED, STYLE

_MOST_VARIABLES = 12


def plot_explanations(explanations: list[SeriesExplanation], survey: Survey, period: int, path: Path) -> None:
    names = list(survey.variables)
    if len(names) > _MOST_VARIABLES:  # those that something happened to come first
        now = pd.concat([each.history[each.history["period_number"] == period] for each in explanations])
        touched = set(now.loc[now["flagged"] | (now["status"] != "reported"), "variable"])
        names = sorted(names, key=lambda name: name not in touched)[:_MOST_VARIABLES]
    panels = [(name, None) for name in names]
    panels += [(name, per) for name in names if (per := survey.variables[name].per)]
    columns = min(len(names), 3)
    rows = -(-len(panels) // columns)
    with matplotlib.rc_context(STYLE), warnings.catch_warnings(), replacing(path) as draft:
        warnings.filterwarnings("ignore", "Glyph .* missing")
        height = min((2.3 * rows + 0.7) * len(explanations), 400)
        figure = Figure(figsize=(max(4 * columns, 8), height), layout="constrained")
        parts: Any = figure.subfigures(len(explanations), squeeze=False)
        for (part,), explanation in zip(parts, explanations, strict=True):
            part.suptitle(printable(explanation.title), x=0.01, ha="left", fontsize=12, weight="bold")
            for place, (name, per) in enumerate(panels, start=1):
                _panel(part.add_subplot(rows, columns, place), explanation, survey, period, name, per)
        legend = {
            mark.get_label(): mark for axes in figure.axes for mark in axes.get_legend_handles_labels()[0]
        }
        figure.legend(
            handles=list(legend.values()),
            loc="outside lower center",
            ncols=len(legend) if columns > 2 else 4,
            frameon=False,
        )
        figure.savefig(draft, format=path.suffix[1:].lower(), dpi=130)


def _panel(
    axes: Any, explanation: SeriesExplanation, survey: Survey, period: int, name: str, per: str | None
) -> None:
    history = explanation.history
    periods = np.arange(history["period_number"].min(), history["period_number"].max() + 1)
    days = survey.calendar.first_days(periods)

    def cells_of(variable: str) -> pd.DataFrame:
        return history[history["variable"] == variable].set_index("period_number").reindex(periods)

    cells, drawn = cells_of(name), ["reported", "expected", "value"]
    changed = cells["reported"] != cells["value"]
    if per:
        below = cells_of(per)[drawn]
        changed |= below["reported"] != below["value"]
        cells = cells[drawn] / below.where(below > 0)
        for bound in survey.limits(name, explanation.group):
            if 0 < bound < np.inf:
                axes.axhline(bound, color=RED, linewidth=0.8, linestyle=":", label="bounds")
    else:
        axes.vlines(
            days, cells["lower"], cells["upper"], color=ORANGE, alpha=0.45, lw=3, label="95% interval"
        )
        if cells["value"].max() >= 10_000:
            axes.yaxis.set_major_formatter(EngFormatter(sep=""))
    axes.axvline(survey.calendar.first_days(period), color="#dde5ec", linewidth=7, zorder=0)
    axes.plot(days, cells["expected"], color=GREY, linewidth=1, linestyle="--", label="expected")
    axes.plot(days, cells["value"], color=BLUE, marker=".", markersize=4, label="published")
    axes.plot(days, cells["value"].where(changed), "o", color=ORANGE, markersize=4, label="estimated or set")
    # A value that was wrong by powers of ten would flatten the rest, so it is drawn at the edge.
    low, high = axes.get_ylim()
    replaced = cells["reported"].where(changed).clip(low - (high - low) / 2, high + (high - low) / 2)
    off_scale = replaced != cells["reported"]
    axes.plot(days, replaced.mask(off_scale), "x", color=RED, label="reported, and replaced")
    for marker, side in (("^", replaced > high), ("v", replaced < low)):
        if (off_scale & side).any():
            edge = pd.Series(high if marker == "^" else low, cells.index).where(off_scale & side)
            axes.plot(days, edge, marker, color=RED, markersize=5, label="the same, off the scale")
    axes.set_title(printable(" per ".join(map(survey.title, filter(None, (name, per))))))
    locator = AutoDateLocator(minticks=2, maxticks=7)
    axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator, show_offset=False))
