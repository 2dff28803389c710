import numpy as np
import pytest

from surveymend.config import InputError, SurveymendError
from surveymend.tasks.store import Store, database


def half(rows):
    return rows.iloc[: len(rows) // 2]


def test_half_a_file_publishes_nothing_and_the_whole_file_then_goes_through(loaded):
    before = loaded.checksums()
    with pytest.raises(SurveymendError, match=r"gate is closed.*40%.* in 2024-11") as raised:
        loaded.run("2024-11", half(loaded.months("2024-11")))
    assert not isinstance(raised.value, InputError)
    assert loaded.checksums() == before
    assert not loaded.run("2024-11", loaded.months("2024-11")).runs[0].forced


def test_a_forced_month_is_recorded_and_does_not_block_later_runs(loaded):
    november = loaded.months("2024-11")
    assert loaded.run("2024-11", half(november), force=True).runs[0].forced
    loaded.run("2024-12", loaded.months("2024-12"), november.tail(1))
    assert loaded.table("runs")["forced"].tolist() == [False, True, False]


def test_the_limit_is_a_setting(loaded):
    loaded.settings("max_imputed_share = 0.9")
    assert not loaded.run("2024-11", half(loaded.months("2024-11"))).runs[0].forced


def test_a_skipped_month_without_returns_closes_the_gate(loaded):
    with pytest.raises(SurveymendError, match=r"100\.0% in 2024-11\."):
        loaded.run("2024-12", loaded.months("2024-12"))


def test_a_mistyped_year_closes_the_gate(office):
    with pytest.raises(SurveymendError, match=r"100\.0% in 2026-12"):
        office.run("2026-12", office.returns)


def test_blank_revisions_of_a_published_month_close_the_gate(loaded):
    with pytest.raises(SurveymendError, match="in 2024-09"):
        loaded.run("2024-10", loaded.months("2024-09").assign(heads=np.nan, live_kg=np.nan))


def test_start_up_history_is_exempt(office):
    assert office.run("2024-12", office.returns.drop(office.months("2024-10").index)).runs


def test_a_backfill_that_is_stopped_says_how_far_it_got(office):
    with pytest.raises(SurveymendError, match=r"in 2024-11\. The months up to 2024-08 are published"):
        office.run("2024-12", office.returns.drop(office.months("2024-11").index), first="2023-09")
    assert database.is_current(Store.open(office.store))
    office.run("2024-12", office.months("2024-11"), first="2023-09")
    office.assert_equals_impute(office.returns, "2023-09")
