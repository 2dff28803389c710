"""A year that stands apart from its periods: in a title, or in the name of a sheet or a file."""

import re
from collections.abc import Mapping, Sequence

from ....config.calendar import Calendar
from .dates import Reading
from .frequencies import read_place_in_year

_PLACES = {"title": "the title", "sheet": "the sheet's name", "file": "the file's name"}


def year_in(text: str) -> int | None:
    """Only if it has one, and no span such as 2023/24, in which the months would be of two."""
    years = set(re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", text))
    if len(years) != 1:
        return None
    year = int(years.pop())
    return None if re.search(rf"{year}\s?[-/–_]\s?{(year + 1) % 100:02}(?!\d)", text) else year


def where_the_year_stands(context: Mapping[str, str]) -> str | None:
    """A sheet's name comes first, since a title may be common to all the sheets."""
    return next((place for place in ("sheet", "title", "file") if year_in(context.get(place, ""))), None)


def with_year(
    labels: Sequence[str],
    readings: Sequence[Reading],
    calendar: Calendar,
    setting: int | str | None,
    context: Mapping[str, str],
) -> list[Reading]:
    """Read the labels that have no year, such as "March"."""
    year = year_in(context.get(setting, "")) if isinstance(setting, str) else setting
    if isinstance(setting, str):
        lacking = (
            f"has no year, and {_PLACES[setting]} does not name exactly one. Write the year in each period."
        )
    elif place := where_the_year_stands(context):
        lacking = (
            f"has no year. To take {year_in(context[place])} from {_PLACES[place]}, set year = "
            f'"{place}" under [input] in the survey file.'
        )
    else:
        lacking = "has no year. Write it in each period, or set it as year under [input] in the survey file."

    def completed(label: str, reading: Reading) -> Reading:
        if isinstance(reading, int) or not label or calendar.per_year == 1:
            return reading
        if isinstance(nth := read_place_in_year(label, calendar), str):
            return reading
        if year is None:
            return lacking
        period = calendar.number(year, 1) + nth
        return period if calendar.year_and_nth(period)[0] == year else f"is not a {calendar.noun} of {year}."

    return [completed(*pair) for pair in zip(labels, readings, strict=True)]
