"""Months as whole numbers: 1970-01 is 0, as in pandas' periods and NumPy's `datetime64[M]`."""

import re
from datetime import date

from .errors import InputError


def parse_month(text: str, place: str) -> int:
    """The number of a month written YYYY-MM; `place` names the flag or setting in the error."""
    found = re.fullmatch(r"([12]\d{3})-(0[1-9]|1[0-2])", text.strip())
    if not found:
        raise InputError(f'{place}: "{text}" is not a month. Write it as YYYY-MM, such as 2024-03.')
    return month_of(date(int(found[1]), int(found[2]), 1))


def month_of(day: date) -> int:
    return (day.year - 1970) * 12 + day.month - 1


def first_day(month: int) -> date:
    years, rest = divmod(int(month), 12)
    return date(1970 + years, rest + 1, 1)


def month_text(month: int) -> str:
    return first_day(month).isoformat()[:7]
