"""Which months a request computes, from the runs' records alone."""

from datetime import UTC, datetime

import pytest

from surveymend.config import InputError, load_survey
from surveymend.config.calendar import MONTHLY
from surveymend.tasks.ingest.planning import News, plan, waiting
from surveymend.tasks.ingest.request import Request
from surveymend.tasks.store import Run


def month(label):
    return MONTHLY.parse(label, "test")


def record(number, first, latest, **more):
    now = datetime.now(UTC)
    fixed = {"id": str(number), "command": "run", "version": "1", "user": "", "started": now, "finished": now}
    periods = {"period": latest, "first": first, "latest": latest, "start": "2024-03"}
    return Run(number=number, open_from=month(latest) - 3, **fixed, **periods, **more)


RUNS = [record(1, "2023-01", "2024-03"), record(2, "2024-04", "2024-09")]


def planned(period, runs=RUNS, returns=(), register=False, version="1", **options):
    news = News({month(label): 1 for label in returns}, {}, register, False)
    steps = plan(runs, news, Request("", "", period, **options), load_survey("abattoirs"), version)
    return [MONTHLY.range_label(step.periods) if step.periods else "nothing" for step in steps]


@pytest.mark.parametrize(
    ("request_", "steps"),
    [
        ({"period": "2024-09"}, []),
        ({"period": "2024-10", "returns": ["2024-10"]}, ["2024-10"]),
        ({"period": "2024-12"}, ["2024-10 to 2024-12"]),
        ({"period": "2024-10", "returns": ["2024-07", "2024-10"]}, ["2024-07 to 2024-10"]),
        ({"period": "2024-10", "returns": ["2024-06", "2024-10"]}, ["2024-10"]),
        ({"period": "2024-09", "returns": ["2024-05"]}, ["nothing"]),
        ({"period": "2024-09", "returns": ["2024-05"], "reopen": "2024-04"}, ["2024-05 to 2024-09"]),
        ({"period": "2024-09", "returns": ["2024-11"]}, ["nothing"]),
        ({"period": "2024-09", "register": True}, ["2024-06 to 2024-09"]),
        ({"period": "2024-09", "reopen": "2024-05", "version": "2"}, ["2024-05 to 2024-09"]),
        ({"period": "2024-09", "returns": ["2024-01"], "reopen": "2023-11"}, ["2023-11 to 2024-09"]),
    ],
)
def test_only_open_months_with_news_and_those_after_them_are_computed(request_, steps):
    assert planned(**request_) == steps


def test_a_long_backfill_is_cut_into_years():
    steps = planned("2024-06", runs=[], returns=["2020-01"], first="2022-01")
    assert steps == ["2020-01 to 2022-12", "2023-01 to 2023-12", "2024-01 to 2024-06"]


def test_a_return_waits_until_a_later_run_computes_its_month():
    kept = [*RUNS, record(3, None, "2024-09", returns={"2024-05": 2})]
    assert waiting(kept) == {month("2024-05"): 2}
    assert not waiting([*kept, record(4, "2024-05", "2024-09")])


def test_a_month_before_the_survey_is_refused():
    with pytest.raises(InputError, match="2022-12 is before the survey's first month, 2023-01"):
        planned("2022-12")
