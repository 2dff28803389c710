import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surveymend.config import InputError
from surveymend.config.calendar import (
    ANNUAL,
    CALENDARS,
    MONTHLY,
    QUARTERLY,
    read_period,
    read_span,
    span_label,
)

PANDAS = {"weekly": "W-SUN", "monthly": "M", "quarterly": "Q", "annual": "Y"}


@pytest.mark.parametrize("frequency", CALENDARS)
@given(day=st.dates(pd.Timestamp("1700-01-01").date(), pd.Timestamp("2199-12-31").date()))
def test_a_day_falls_in_the_period_that_pandas_gives(frequency, day):
    calendar, theirs = CALENDARS[frequency], pd.Period(day, PANDAS[frequency])
    period = calendar.period_of(day)
    assert calendar.first_day(period) == theirs.start_time.date()
    assert calendar.last_day(period) == theirs.end_time.date()
    assert calendar.periods_of(np.array([day], "datetime64[D]")).tolist() == [period]
    assert calendar.first_days([period]).tolist() == [calendar.first_day(period)]
    assert calendar.parse(calendar.label(period), "--period") == period
    assert 0 <= calendar.season(period) < calendar.per_year


@pytest.mark.parametrize(
    ("text", "calendar", "label"),
    [
        ("2024", ANNUAL, "2024"),
        ("2024M03", MONTHLY, "2024-03"),
        ("2024Q1", QUARTERLY, "2024-Q1"),
        ("2024-T4", QUARTERLY, "2024-Q4"),
        ("q2 2024", QUARTERLY, "2024-Q2"),
    ],
)
def test_spellings(text, calendar, label):
    assert read_period(text) == (calendar, calendar.parse(label, "label"))


@pytest.mark.parametrize("text", ["2024-13", "2024-00", "2024-Q1", "2024", "March", "", "0024-01"])
def test_what_is_no_month_is_refused_with_its_place(text):
    with pytest.raises(InputError, match=r"--to: .* is not a month. Write it as YYYY-MM"):
        MONTHLY.parse(text, "--to")


@given(first=st.integers(-1000, 1000), length=st.integers(1, 30))
def test_a_span_is_read_back(first, length):
    assert read_span(span_label(first, first + length - 1)) == (first, first + length - 1)
