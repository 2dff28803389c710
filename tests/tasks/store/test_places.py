"""Stores on the disks, under the names and with the clients that offices have."""

import errno
import os
import stat

import duckdb
import pytest

from surveymend.tasks.store import writing


@pytest.mark.parametrize(
    ("code", "is_refusal"), [(errno.EINVAL, True), (errno.ENOTSUP, True), (errno.EIO, False)]
)
def test_a_mount_that_does_not_flush_folders_is_no_failing_disk(code, is_refusal, loaded, monkeypatch):
    def fsync(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, "fsync", fsync)
    if is_refusal:
        assert "published 2024-11" in loaded.run("2024-11", loaded.months("2024-11")).headline
    else:
        with pytest.raises(OSError, match=os.strerror(code)):
            loaded.run("2024-11", loaded.months("2024-11"))


@pytest.mark.skipif(os.name != "posix", reason="Windows has no such names")
def test_a_question_mark_in_the_path(loaded, tmp_path):
    office = loaded.copy(tmp_path / "final? [v2]*")
    office.run("2024-11", office.months("2024-11"))
    with duckdb.connect(office.store / "survey.duckdb", read_only=True) as database:
        assert database.sql("SELECT count(*) FROM cells").fetchall() == [(len(office.table("cells")),)]


def test_no_column_of_lists_is_stored_without_items_since_duckdb_1_0_cannot_read_one(plants):
    plants.start()
    with duckdb.connect(plants.store / "survey.duckdb", read_only=True) as database:
        lists = "SELECT DISTINCT table_name FROM duckdb_columns() WHERE data_type LIKE '%[]' AND NOT internal"
        assert database.sql(lists).fetchall() == [("runs",)]
        assert database.sql("SELECT run, notes FROM runs").fetchall() == [(1, [])]
        items = "FROM pragma_storage_info('runs') WHERE column_name = 'notes' AND segment_type = 'VARCHAR'"
        assert database.sql(f"SELECT count {items}").fetchall() == [(1,)]


@pytest.mark.skipif(os.name != "posix", reason="needs a umask")
def test_colleagues_may_take_the_lock_of_a_shared_store(tmp_path):
    before = os.umask(0o002)
    try:
        with writing.locked(tmp_path / "store"):
            assert all(file.stat().st_mode & stat.S_IWGRP for file in (tmp_path / "store").iterdir())
    finally:
        os.umask(before)
