"""A forecast's fan chart, and a disaggregated series with its benchmarks."""

import warnings
from os import PathLike
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.colors import to_rgb
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from ...config.errors import InputError
from ...config.text import printable
from ...engine.series.disaggregation import Disaggregation, Disaggregations
from ...engine.series.forecasting import Forecast
from ..review.plot_style import BLUE, GREY, ORANGE, PLOT_SUFFIXES, STYLE
from ..tables.files import check_target, replacing

_FAN = (0.95, 0.8, 0.5)
_MOST_PANELS = 12


def plot(
    result: Forecast | Disaggregation | Disaggregations, path: str | PathLike[str] | None = None
) -> Figure:
    """Draw a result, and save it if a path ending in .png, .svg or .pdf is given.

    Of many series, the first twelve are drawn.
    """
    if not isinstance(result, Forecast | Disaggregation | Disaggregations):
        raise InputError(
            f"A {type(result).__name__} cannot be drawn. Give what forecast or disaggregate gave."
        )
    if path is not None:
        check_target(path, PLOT_SUFFIXES)
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = _forecast(result) if isinstance(result, Forecast) else _disaggregation(result)
        handles, labels = figure.axes[0].get_legend_handles_labels()
        figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), frameon=False)
        if path is not None:
            with replacing(path) as draft:
                figure.savefig(draft, format=Path(path).suffix[1:].lower(), dpi=130)
    return figure


def _forecast(result: Forecast) -> Figure:
    history, steered = pd.DataFrame(result.history), not result.targets.empty
    figure, panels = _panels(min(history.shape[1], _MOST_PANELS))
    shown = history.iloc[-max(3 * len(result.values), 12) :]
    frames = [result.to_frame(level) for level in _FAN]
    for axes, name in zip(panels, history.columns, strict=False):
        own = [frame[frame["variable"] == name] if "variable" in frame else frame for frame in frames]
        days, last = _middles(shown.index[-1:].append(own[0].index)), shown[name].iloc[-1]
        axes.plot(_middles(shown.index), shown[name], color="black", linewidth=1.1, label="history")
        for depth, (level, frame) in enumerate(zip(_FAN, own, strict=True)):
            ends = np.r_[last, frame["lower"]], np.r_[last, frame["upper"]]
            shade = tuple(1 - (0.16 + 0.14 * depth) * (1 - np.array(to_rgb(BLUE))))
            axes.fill_between(days, *ends, color=shade, linewidth=0, label=f"{level:.0%}")
        label = "with the targets" if steered else "forecast"
        axes.plot(days, np.r_[last, own[0]["value"]], color=BLUE, linewidth=1.8, label=label)
        if steered:
            free = np.r_[last, own[0]["unrestricted"]]
            axes.plot(days, free, color=ORANGE, linewidth=1.3, linestyle="--", label="without them")
        axes.set_title(printable(str(name)))
    lines = [result.model]
    if history.shape[1] > _MOST_PANELS:
        lines.append(f"The first {_MOST_PANELS} of {history.shape[1]:,} variables")
    if steered:
        texts = "; ".join(result.targets.index[:3]) + ("; …" if len(result.targets) > 3 else "")
        relaxed = ", relaxed" if result.added_variance else ""
        lines.append(f"{texts} (compatibility p = {result.p_value:.2g}{relaxed})")
    figure.suptitle("\n".join(map(printable, lines)), x=0.01, ha="left", fontsize=9, wrap=True)
    return figure


def _disaggregation(result: Disaggregation | Disaggregations) -> Figure:
    every = [result] if isinstance(result, Disaggregation) else list(result.series.values())
    figure, panels = _panels(min(len(every), _MOST_PANELS))
    for axes, one in zip(panels, every, strict=False):
        frame, used = one.to_frame(), one.benchmarks
        days = _middles(frame.index)
        if frame["std_error"].notna().any():
            axes.fill_between(
                days, frame["lower"], frame["upper"], color=BLUE, alpha=0.2, linewidth=0, label="95%"
            )
        # An indicator in other units would flatten everything else.
        if 0.5 < frame["preliminary"].abs().sum() / (frame["value"].abs().sum() or 1) < 2:
            axes.plot(
                days, frame["preliminary"], color=GREY, linewidth=0.9, linestyle="--", label="preliminary"
            )
        axes.plot(days, frame["value"], color=BLUE, linewidth=1.3, label="result")
        first, last = pd.PeriodIndex(used["first"]), pd.PeriodIndex(used["last"])
        if one.conversion in ("first", "last"):
            at = _middles(first if one.conversion == "first" else last)
            axes.plot(at, used["level"], "o", color=ORANGE, markersize=4, label="benchmarks")
        else:
            ends = first.to_timestamp(), (last + 1).to_timestamp()
            axes.hlines(used["level"], *ends, color=ORANGE, linewidth=1.6, label="benchmarks, per period")
        axes.set_title(printable(f"{one.values.name}: {one.method}" if one.values.name else one.method))
    if len(every) > _MOST_PANELS:
        figure.suptitle(f"The first {_MOST_PANELS} of {len(every):,} series", x=0.01, ha="left")
    return figure


def _panels(count: int) -> tuple[Figure, list[Any]]:
    columns = 1 if count <= 3 else 2
    rows = -(-count // columns)
    figure = Figure(figsize=(6 + 3 * columns, 2 + 2.3 * rows), layout="constrained")
    panels = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for axes in panels:
        locator = AutoDateLocator()
        axes.xaxis.set(
            major_locator=locator, major_formatter=ConciseDateFormatter(locator, show_offset=False)
        )
        axes.yaxis.set_major_formatter("{x:,.10g}")
        axes.grid(axis="y", color="#e3e7eb", linewidth=0.7)
        axes.set_axisbelow(True)
        axes.margins(x=0.01)
    return figure, panels


def _middles(index: Any) -> np.ndarray:
    starts, ends = index.to_timestamp(), (index + 1).to_timestamp()
    return (starts + (ends - starts) / 2).to_numpy()
