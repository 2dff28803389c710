"""Small charts as inline SVG. They hold only numbers and periods: users' text stays in the template."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from ....config.calendar import Calendar
from ....engine.numerics.arrays import Floats
from ..wording import percent

_LEFT, _RIGHT, _TOP, _BOTTOM = 44, 10, 8, 20


@dataclass(frozen=True)
class _Plot:
    """Places `count` evenly spaced points, with values from `low` to `high`, in a box."""

    width: int
    height: int
    count: int
    low: float
    high: float
    margins: tuple[int, int, int, int] = (_LEFT, _RIGHT, _TOP, _BOTTOM)

    def x(self, place: float) -> float:
        left, right = self.margins[:2]
        return left + (self.width - left - right) * (place / (self.count - 1) if self.count > 1 else 0.5)

    def y(self, value: float) -> float:
        top, bottom = self.margins[2:]
        return top + (self.height - top - bottom) * (self.high - value) / (self.high - self.low)

    def line(self, values: Floats, style: str) -> str:
        # The closing h0 draws a dot where a point has no neighbours.
        strokes = (f"M{self._points(run, values)}h0" for run in _runs(values))
        return f'<path class="line {style}" d="{"".join(strokes)}"/>'

    def band(self, lower: Floats, upper: Floats) -> str:
        runs = _runs(lower + upper)
        shapes = (f"M{self._points(run, upper)} {self._points(run[::-1], lower)}Z" for run in runs)
        return f'<path class="band" d="{"".join(shapes)}"/>'

    def dot(self, place: int, value: float, style: str, radius: float = 2.6) -> str:
        if not math.isfinite(value):
            return ""
        return f'<circle class="{style}" cx="{self.x(place):.1f}" cy="{self.y(value):.1f}" r="{radius}"/>'

    def rule(self, value: float, style: str) -> str:
        left, right = self.margins[:2]
        return f'<path class="{style}" d="M{left} {self.y(value):.1f}H{self.width - right}"/>'

    def grid(self, ticks: Sequence[float], label: Callable[[float], str]) -> str:
        return "".join(
            f'{self.rule(tick, "grid")}<text x="{_LEFT - 6}" y="{self.y(tick) + 3.5:.1f}" '
            f'text-anchor="end">{label(tick)}</text>'
            for tick in ticks
        )

    def foot(self, labels: dict[float, str]) -> str:
        """Ticks along the bottom, the outer labels turned inwards."""
        base, marks = self.height - _BOTTOM, []
        for place, label in labels.items():
            x = self.x(place)
            anchor = "end" if x > self.width - 30 else "start" if x < _LEFT + 10 else "middle"
            marks.append(f'<path class="tick" d="M{x:.1f} {base}v4"/>')
            marks.append(f'<text x="{x:.1f}" y="{base + 15}" text-anchor="{anchor}">{label}</text>')
        return "".join(marks)

    def svg(self, about: str, *marks: str) -> Markup:
        box = f'viewBox="0 0 {self.width} {self.height}"'
        return Markup(f'<svg {box} role="img" aria-label="{about}">{"".join(marks)}</svg>')

    def _points(self, places: list[int], values: Floats) -> str:
        return " ".join(f"{self.x(place):.1f},{self.y(values[place]):.1f}" for place in places)


def total_chart(
    calendar: Calendar, periods: range, value: Floats, lower: Floats, upper: Floats, wide: bool
) -> Markup:
    """The total in its band and, since a good band is too thin to see, the band alone beneath."""
    ticks = _ticks(*_extent(value, lower, upper), most=3)
    plot = _Plot(
        490 if wide else 310, 150, len(periods), ticks[0], ticks[-1], (_LEFT, _RIGHT, _TOP, _BOTTOM + 46)
    )
    return plot.svg(
        "The total by period, in its 95% band",
        plot.grid(ticks, lambda tick: _compact(tick, ticks)),
        plot.foot(_period_labels(calendar, periods)),
        plot.band(lower, upper),
        plot.line(value, "main"),
        plot.dot(len(periods) - 1, value[-1], "now"),
        _relative_band(plot, *(end / np.where(value > 0, value, np.nan) - 1 for end in (lower, upper))),
    )


def _relative_band(above: _Plot, lower: Floats, upper: Floats) -> str:
    reach = min(_ticks(0, _extent(np.abs(lower), upper, np.array([0, 1e-3]))[1], most=2)[-1], 1)
    margins = (_LEFT, _RIGHT, above.height - _BOTTOM - 30, _BOTTOM)
    plot = _Plot(above.width, above.height, above.count, -reach, reach, margins)
    decimals = int(round(1000 * reach) % 10 > 0)
    grid = plot.grid([-reach, reach], lambda tick: percent(tick, decimals, signed=True))
    return grid + plot.band(lower.clip(-reach), upper.clip(max=reach)) + plot.rule(0, "zero")


def rates_chart(
    calendar: Calendar, periods: range, rates: Sequence[Floats], limits: tuple[float, ...]
) -> Markup:
    """A line for each of `rates`; the scale takes in `limits`."""
    low, high = _extent(np.array(limits), *rates)
    ticks = [tick for tick in _ticks(low, high) if -1e-9 <= tick <= 1 + 1e-9]
    plot = _Plot(480, 160, len(periods), min(ticks[0], low), max(ticks[-1], high))
    decimals = _decimals(100 * (ticks[1] - ticks[0]))
    return plot.svg(
        "A rate by period, for each variable",
        plot.grid(ticks, lambda tick: percent(tick, decimals)),
        plot.foot(_period_labels(calendar, periods)),
        *(
            plot.line(rate, f"c{place % 8}") + plot.dot(len(periods) - 1, rate[-1], f"c{place % 8}")
            for place, rate in enumerate(rates)
        ),
    )


def unit_chart(value: Floats, estimated: Floats, reported: float, expected: float) -> Markup:
    """A unit's published values, with this period's reported and expected ones."""
    low, high = _extent(value, np.array([expected]))
    # A value that is wrong by powers of ten would flatten the rest, so it is drawn at the edge.
    shown = float(np.clip(reported, low - (high - low), high + (high - low)))
    plot = _Plot(170, 50, len(value), *_extent(np.array([low, high, shown])), margins=(4, 6, 5, 5))
    last = len(value) - 1
    return plot.svg(
        "The unit's values by period",
        plot.line(value, "main"),
        *(plot.dot(place, estimate, "estimate", 2.2) for place, estimate in enumerate(estimated)),
        plot.dot(last, expected, "expected", 3.4),
        plot.dot(last, shown, "sent", 3),
    )


def error_left_chart(left: Floats) -> Markup:
    """`left[n]` is the error left once n returns are checked."""
    ticks = _ticks(0, float(left[0]))
    plot = _Plot(480, 140, len(left), 0, ticks[-1])
    counts = [tick for tick in _ticks(0, len(left) - 1, 6) if tick < len(left) and tick == int(tick)]
    return plot.svg(
        "The likely error left, by the number of returns checked",
        plot.grid(ticks, lambda tick: percent(tick, _decimals(100 * ticks[1]))),
        plot.foot({count: f"{count:,.0f}" for count in counts}),
        plot.band(np.zeros_like(left), left),
        plot.line(left, "main"),
    )


def p_value_chart(shares: Floats) -> Markup:
    """The share of the p-values in each of some equal classes, against the even share of a sound model."""
    ticks = _ticks(0, max(float(shares.max()), 1.5 / len(shares)))
    plot = _Plot(480, 160, len(shares) + 1, 0, ticks[-1])
    bars = (
        f'<path class="bar" d="M{plot.x(place) + 1.5:.1f} {plot.y(0):.1f}V{plot.y(share):.1f}'
        f'H{plot.x(place + 1) - 1.5:.1f}V{plot.y(0):.1f}Z"/>'
        for place, share in enumerate(shares)
    )
    return plot.svg(
        "A histogram of the p-values",
        plot.grid(ticks, lambda tick: percent(tick, _decimals(100 * ticks[1]))),
        plot.foot({len(shares) * fifth / 5: f"{fifth / 5:g}" for fifth in range(6)}),
        *bars,
        plot.rule(1 / len(shares), "target"),
    )


def _runs(values: Floats) -> list[list[int]]:
    """The stretches of places that have a value."""
    places = np.flatnonzero(np.isfinite(values))
    return [run.tolist() for run in np.split(places, np.flatnonzero(np.diff(places) > 1) + 1) if run.size]


def _extent(*arrays: Floats) -> tuple[float, float]:
    """The least and the greatest value, moved apart where they are nearly the same."""
    values = np.concatenate(arrays)
    values = values[np.isfinite(values)].clip(-1e300, 1e300)
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
    if high - low > 1e-4 * abs(high):
        return low, high
    return (low - 0.05 * abs(low), high + 0.05 * abs(high)) if high else (0.0, 1.0)


def _ticks(low: float, high: float, most: int = 4) -> list[float]:
    """Round numbers that span the range in about `most` steps."""
    rough = (high - low) / most
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough * 0.9)
    return [n * step for n in range(math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9) + 1)]


def _decimals(step: float) -> int:
    return max(0, -math.floor(math.log10(step) + 1e-9))


def _compact(tick: float, ticks: Sequence[float]) -> str:
    largest = max(abs(ticks[0]), abs(ticks[-1]))
    if not 1e-3 <= largest < 1e15:
        return f"{tick:.2g}"
    units = ((1e12, "tn"), (1e9, "bn"), (1e6, "m"), (1e3, "k"))
    unit, suffix = next((pair for pair in units if largest >= 2 * pair[0]), (1, ""))
    return f"{tick / unit:,.{_decimals((ticks[1] - ticks[0]) / unit)}f}{suffix}" if tick else "0"


def _period_labels(calendar: Calendar, periods: range) -> dict[float, str]:
    """This period, and the same period of earlier years; the first period where there are none."""
    places = list(range(len(periods) - 1, -1, -max(calendar.per_year, len(periods) // 3)))
    return {
        place: calendar.name(periods[place], short=True)
        for place in {*places, 0 if len(places) < 2 else places[0]}
    }
