"""Numbers and findings as the review list, the report and `explain` word them."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from ...config.survey import Survey
from ...engine.panel.reasons import Finding, reason_wording
from ..tables.overrides import ACCEPT

BLANK = "–"


def number(value: float, decimals: int | None = None) -> str:
    """At the reporting precision where one is set, and else to four digits or the nearest whole."""
    if math.isnan(value):
        return BLANK
    if abs(value) >= 1e15 or 0 < abs(value) < 1e-6:
        return f"{value:.3g}".replace("-", "−")
    if decimals is None:
        decimals = 0 if value == round(value) else 3 - math.floor(math.log10(abs(value)))
    return f"{value:z,.{max(decimals, 0)}f}".replace("-", "−")


def in_full(value: float) -> str:
    return BLANK if math.isnan(value) else f"{value:,.12g}"


def percent(share: float, decimals: int = 1, signed: bool = False) -> str:
    if not math.isfinite(share):
        return BLANK
    if abs(share) >= 100:
        return "over 9,999%"
    return f"{share:{'+' if signed else ''}z,.{decimals}%}".replace("-", "−")


def moved(total: float, change: float, decimals: int | None) -> str:
    """A total without a change, and with it."""
    before = total - change
    share = f" ({percent(change / abs(before), signed=True)})" if before else ""
    return f"from {number(before, decimals)} to {number(total, decimals)}{share}"


def small_percent(share: float) -> str:
    """To two digits, however small a large survey makes it."""
    return percent(share, min(max(-1 - math.floor(math.log10(share)), 0), 6) if share > 0 else 0)


def records(frame: pd.DataFrame) -> list[dict[Any, Any]]:
    """Its rows, in which a missing name is None, and a missing number NaN."""
    names = {name: frame[name].astype(object) for name in ("group", "domain", "unit_group") if name in frame}
    frame = frame.assign(**{name: text.where(text.notna(), None) for name, text in names.items()})
    return frame.to_dict("records")


def total_name(row: Mapping[str, Any], survey: Survey) -> str:
    """From a row's `level`, `group`, `domain` and `variable`."""
    parts = [] if row["level"] == "survey" else [row[key] for key in ("group", "domain") if row[key]]
    return f"{survey.title(row['variable'])} in {', '.join(parts) or 'the whole survey'}"


def aligned(rows: list[list[str]], sides: str) -> list[str]:
    """Rows of text as lines of columns; `sides` has < or > for each."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            f"{text:{side}{width}}" for text, side, width in zip(row, sides, widths, strict=True)
        ).rstrip()
        for row in rows
    ]


def finding(reason: str, reported: float, expected: float) -> str:
    """A cell's reason in plain words, led by how far the reported value was from the expected one."""
    words = reason_wording(reason)
    if distance := _distance(reported, expected):
        words = f"{distance}; {words.removeprefix(Finding.INCOMPATIBLE.wording + '; ')}"
    return words[0].upper() + words[1:]


def decision(row: Mapping[Any, Any]) -> str:
    """From a row of the table `overrides`."""
    done = {
        "accept": "accepted {}" if math.isnan(row["published"]) else "accepted {} as {}",
        "confirm": "confirmed {}",
        "set": "set {} to {}",
        "impute": "set {} aside, to be estimated",
        "spread": "spread {} over {} periods",
        "rescale": "had {} multiplied by {} from then on",
        "void": "voided the return, with {} {}",
        "withdraw": "withdrew the override of {}",
    }
    figure = row["published" if row["action"] == ACCEPT else "value"]
    what = done[row["action"]].format(row["variable"], in_full(figure))
    return f'{row["who"]} {what}: "{row["why"]}" ({row["state"]})'


def _distance(reported: float, expected: float) -> str:
    if not reported * expected > 0:
        return ""
    times = reported / expected
    if times >= 2:
        return f"{_two_digits(times)} times the expected value"
    if times <= 0.2:
        return f"1/{_two_digits(expected / reported)} of the expected value"
    if abs(times - 1) < 0.005:
        return "as expected"
    return f"{abs(times - 1):.0%} {'more' if reported > expected else 'less'} than expected"


def _two_digits(factor: float) -> str:
    return f"{factor:.2g}" if factor < 99.5 else number(float(f"{factor:.2g}"))
