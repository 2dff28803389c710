"""Dates and months as people write them, turned into the calendar's numbers.

The order of day and month is decided once for a column, on evidence.
"""

import calendar
import re
from collections.abc import Sequence
from datetime import date, timedelta

from ....config.calendar import MONTH_NAMES, MONTHLY, read_period
from .limits import YEARS
from .text import plain

_NAMES = (
    " ".join(MONTH_NAMES).lower(),
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro",
    "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre",
    "januar februar marz april mai juni juli august september oktober november dezember",
)
_MONTH_OF_NAME = {
    name[:length]: number
    for names in _NAMES
    for number, name in enumerate(names.split(), start=1)
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"  # juin or juillet
} | {"setiembre": 9, "mrz": 3, "maerz": 3, "janner": 1, "jaenner": 1}
_FILLERS = {"de", "del", "of", "m", "st", "nd", "rd", "th", "er", "o"}
_TIME = re.compile(r"[t :]\d{1,2}:\d\d[\d:.,]*( ?[ap]\.? ?m\.?)?( ?(z|utc|[-+]\d\d:?\d*))?$")
_ZONED_HOUR = re.compile(r"(\d{4})-(\d\d)-(\d\d)[t ](1\d|2[0-3]):[03]0:00(\.0+)? ?(z|utc|[-+]\d\d:?\d*)")
_SERIALS = range(21916, 73051)  # 1960 to 2099: lower ones look like a mistyped year, such as 20240
_DAY_ZERO = date(1899, 12, 30)
_ORDERS = ("dmy", "mdy", "ymd")
_MOST_FAILURES = 10_000

NOT_A_MONTH = "is not a month. Write it as 2024-03, 03/2024, Mar 2024 or a full date."
_OUT_OF_RANGE = f"is outside the years {YEARS[0]} to {YEARS[-1]}. Correct the year."
_NO_ORDER = (
    "can be read as more than one month. Write dates as 2024-03-01 or, for returns, "
    'set date_order = "dmy", "mdy" or "ymd" under [input] in the survey file.'
)
_OTHER_ORDER = "is not a date in the order ({}) of the rest of the column. Write all dates the same way."
_LOST_ZERO = "may be January, or October with its zero lost. Write it as 2024-01 or 2024-10."
_SHIFTED = "may be the first midnight of the next month in another time zone. Give dates with no time zone."

Reading = int | str
"""A month's number, or the complaint about text that is not one."""


class Day(int):
    """A month's number, which also keeps the day that was written."""

    day: date

    @classmethod
    def of(cls, day: date) -> "Day":
        month = cls(MONTHLY.period_of(day))
        month.day = day
        return month


def read_months(labels: Sequence[str], order: str | None) -> list[Reading]:
    """Read the distinct values of one column."""
    readings: list[Reading] = [NOT_A_MONTH] * len(labels)
    open_dates: dict[int, list[str]] = {}
    serials, failures = {}, 0
    for at, label in enumerate(labels):
        text = plain(label)
        if re.fullmatch(r"\d{5}(\.\d+)?", text) and int(text[:5]) in _SERIALS:
            serials[at] = int(text[:5])
        elif isinstance(reading := _read(text, order), list):
            open_dates[at] = reading
        else:
            readings[at] = reading
            failures += isinstance(reading, str)
            if failures > _MOST_FAILURES:  # the column is something else
                break
    if not open_dates and not any(re.fullmatch(r"\d{6}", label) for label in labels):
        for at, reading in zip(serials, _from_serials(list(serials.values())), strict=True):
            readings[at] = reading
    dotted = all("." in labels[at][:3] for at in open_dates)
    for at, reading in zip(open_dates, _in_one_order(list(open_dates.values()), order, dotted), strict=True):
        readings[at] = reading
    if not any(re.fullmatch(r"\d{4}\.([2-9]|10)", label) for label in labels):
        return [
            _LOST_ZERO if re.fullmatch(r"\d{4}\.1", t) else r for t, r in zip(labels, readings, strict=True)
        ]
    return readings


def counted_from_1900(label: str, day_zero: date) -> str:
    """A count of days from another beginning, as most spreadsheets would have it."""
    found = re.fullmatch(r"([0-9]{5})(\.\d+)?", label)
    return str(int(found[1]) + (day_zero - _DAY_ZERO).days) if found else label


def is_span_of_months(label: str) -> bool:
    """Such as "Jan-May 2026", the year so far."""
    words = _words(plain(label))
    return sum(word in _MONTH_OF_NAME for word in words) == 2 and len(words) <= 5


def has_open_order(label: str) -> bool:
    """Whether a date such as 01/03/2024 would be another month with its day and month swapped."""
    found = re.match(r"(\d\d?)[-/](\d\d?)[-/]\d", label)
    return (
        bool(found)
        and int(found[1]) != int(found[2])
        and max(int(found[1]), int(found[2])) <= MONTHLY.per_year
    )


def read_year(label: str) -> Reading:
    """A year in a column of its own, as its January."""
    digits = re.sub(r"\.0$|(?<=^\d)[., ](?=\d{3}$)", "", label)
    if not re.fullmatch(r"[0-9]{2}|[0-9]{4,9}", digits):
        return "is not a year. Write it with four digits."
    return _month(digits, 1)


def read_month_of_year(label: str) -> Reading:
    """A month in a column of its own (3, M03, March, "03 Marzo"), as its place in the year, from 0."""
    words = _words(plain(label).removesuffix(".0"))
    numbers = {
        int(word) if word.isdecimal() and len(word) < 3 else _MONTH_OF_NAME.get(word, 0) for word in words
    }
    if len(numbers) == 1 and len(words) < 3 and label[0] != "-" and 1 <= min(numbers) <= MONTHLY.per_year:
        return min(numbers) - 1
    return "is not a month of the year. Write it as 1 to 12, or by its name."


def read_spans(labels: Sequence[str], order: str | None) -> list[tuple[Reading, Reading]]:
    """The first and last month of years, halves, quarters, months, and spans from one to another."""
    ends = [_split_span(label) for label in labels]
    parts = list(dict.fromkeys(part for pair in ends for part in pair))
    spans = {
        part: _long_period(plain(part)) or (month, month)
        for part, month in zip(parts, read_months(parts, order), strict=True)
    }
    return [_join_span(spans[first][0], spans[last][1]) for first, last in ends]


def _split_span(label: str) -> tuple[str, str]:
    parts = [part.strip() for part in label.split("/")]
    is_span = len(parts) == 2 and all(re.search(r"\d{4}", part) for part in parts)
    return (parts[0], parts[1]) if is_span else (label, label)


def _join_span(first: Reading, last: Reading) -> tuple[Reading, Reading]:
    for end in (first, last):
        if isinstance(end, str):
            general = "is not a period. Write it as 1975, 1975Q1, 1975-01 or 2006-04/2007-03."
            return (general, general) if end == NOT_A_MONTH else (end, end)
    backwards = "ends before it begins. Put the earlier period first."
    return (first, last) if int(first) <= int(last) else (backwards, backwards)


def _long_period(text: str) -> tuple[Reading, Reading] | None:
    """The first and last month of a year, a half or a quarter."""
    found = read_period(text)
    if found is None or found[0].months <= 1:
        return None
    its_calendar, period = found
    in_range = its_calendar.year_and_nth(period)[0] in YEARS
    return its_calendar.months_of(period) if in_range else (_OUT_OF_RANGE, _OUT_OF_RANGE)


def _words(text: str) -> list[str]:
    return [word for word in re.findall(r"\d+|[^\W\d_]+|[^-\w\s/.,'’()]", text) if word not in _FILLERS]


def _read(text: str, order: str | None) -> Reading | list[str]:
    """A list holds the three numbers of a date whose order is still open."""
    if _is_eve_of_month(text):
        return _SHIFTED
    words = _words(_TIME.sub("", re.sub(r"^(\d{6,8})\.0$", r"\1", text))) if len(text) < 60 else []
    numbers = [word for word in words if word.isdecimal()]
    names = [word for word in words if not word.isdecimal()]
    if len(names) == 1 and names[0] in _MONTH_OF_NAME:
        return _with_name(numbers, _MONTH_OF_NAME[names[0]], words[0] == names[0], order)
    if names:
        return NOT_A_MONTH
    match [len(number) for number in numbers]:
        case [6] if int(numbers[0][:4]) not in YEARS and int(numbers[0][2:]) in YEARS:
            return _month(numbers[0][2:], int(numbers[0][:2]))
        case [6] | [8]:
            return _month(
                numbers[0][:4], int(numbers[0][4:6]), int(numbers[0][6:]) if numbers[0][6:] else None
            )
        case [4 | 5, 1 | 2] | [4 | 5, 1 | 2, 1 | 2]:
            return _month(numbers[0], *map(int, numbers[1:]))
        case [1 | 2, 4 | 5]:
            return _month(numbers[1], int(numbers[0]))
        case [1 | 2, 1 | 2, 2 | 4 | 5]:
            return numbers
        case [1 | 2, 2] if order:
            year, month = numbers if order == "ymd" else reversed(numbers)
            return _month(year, int(month))
        case [1 | 2, 2] if "." not in text and "," not in text:
            return _NO_ORDER
    return NOT_A_MONTH


def _is_eve_of_month(text: str) -> bool:
    """Midnight on the first of a month is, in a zone further west, the last evening of the month before."""
    found = _ZONED_HOUR.fullmatch(text)
    return bool(found) and _month(found[1], int(found[2]), int(found[3]) + 1) == NOT_A_MONTH


def _with_name(numbers: list[str], month: int, name_first: bool, order: str | None) -> Reading:
    match [len(number) for number in numbers]:
        case [2] if not name_first and order != "ymd" and int(numbers[0]) <= 31:
            return _NO_ORDER  # 24-Mar may be a day with no year
        case [2 | 4 | 5]:
            return _month(numbers[0], month)
        case [2, 2] if order == "ymd":
            return _month(numbers[0], month, int(numbers[1]))
        case [4 | 5, 1 | 2]:
            return _month(numbers[0], month, int(numbers[1]))
        case [1 | 2, 2 | 4 | 5]:
            return _month(numbers[1], month, int(numbers[0]))
    return NOT_A_MONTH


def _month(year: str, month: int, day: int | None = None) -> Reading:
    number = int(year)
    if len(year) == 2:
        latest = date.today().year + 10
        number = latest - (latest - number) % 100
    if number not in YEARS:
        return _OUT_OF_RANGE
    if not (
        1 <= month <= MONTHLY.per_year and (day is None or 1 <= day <= calendar.monthrange(number, month)[1])
    ):
        return NOT_A_MONTH
    return MONTHLY.number(number, month) if day is None else Day.of(date(number, month, day))


def _from_serials(serials: list[int]) -> list[Reading]:
    """A spreadsheet's counts of days, unless they may all be like 32024: 03/2024 with its zero lost."""
    days = [_DAY_ZERO + timedelta(serial) for serial in serials]
    at_edges = all(1 in (day.day, (day + timedelta(1)).day) for day in days)
    if not at_edges and all(1950 <= serial % 10_000 <= 2060 for serial in serials):
        return [NOT_A_MONTH] * len(serials)
    return [_month(str(day.year), day.month, day.day) for day in days]


def _in_one_order(dates: list[list[str]], stated: str | None, dotted: bool) -> list[Reading]:
    """Read dates such as 01/03/2024 in the one order that suits them all."""
    year_may_lead = all(len(d[0]) == len(d[2]) == 2 and int(d[2]) in (1, 28, 29, 30, 31) for d in dates)
    possible = {"dmy": True, "mdy": not dotted, "ymd": year_may_lead}  # no country writes 03.31.2024
    orders = [stated] if stated else [order for order in _ORDERS if possible[order]]
    readings = {order: [_in_order(parts, order) for parts in dates] for order in orders}

    def merit(order: str) -> tuple[int, bool]:
        """Dates that are valid, and then whether they are several months, each given by its first day."""
        months = [reading for reading in readings[order] if isinstance(reading, int)]
        firsts = all(int(parts[order.index("d")]) == 1 for parts in dates)
        return len(months), firsts and len({MONTHLY.season(month) for month in months}) > 1

    best, *rivals = [order for order in orders if merit(order) == max(map(merit, orders))]
    return [
        _NO_ORDER
        if any(readings[rival][at] != reading for rival in rivals)
        else _OTHER_ORDER.format(best)
        if reading == NOT_A_MONTH
        else reading
        for at, reading in enumerate(readings[best])
    ]


def _in_order(parts: list[str], order: str) -> Reading:
    return _month(parts[order.index("y")], int(parts[order.index("m")]), int(parts[order.index("d")]))
