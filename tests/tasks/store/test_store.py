import errno
import hashlib
import subprocess
import sys
from contextlib import contextmanager

import duckdb
import pyarrow as pa
import pytest

from surveymend.config import InputError, SurveymendError
from surveymend.tasks.store import Store, database, writing
from surveymend.tasks.store.views import connect

SUMS = "SELECT count(*), sum(value::DECIMAL(30, 3)), max(period) FROM {}"


def assert_database_is_current(office):
    with (
        duckdb.connect(office.store / "survey.duckdb", read_only=True) as copy,
        connect(Store.open(office.store)) as views,
    ):
        for table in ("cells", "totals"):
            assert copy.sql(SUMS.format(table)).fetchall() == views.sql(SUMS.format(table)).fetchall()
        assert copy.sql("FROM runs").fetchall() == views.sql("FROM runs").fetchall()


@contextmanager
def other_process(code, *arguments):
    """It holds what it has opened until the block ends, and answers each line of Python sent to it."""
    script = f"import sys\n{code}\nprint('ready')\nfor line in sys.stdin: print(eval(line))"
    command = [sys.executable, "-u", "-c", script, *map(str, arguments)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline() == "ready\n"

        def ask(line):
            print(line, file=process.stdin, flush=True)
            return process.stdout.readline().strip()

        yield ask
        process.kill()


def test_runs_never_change_and_each_can_be_read_again(loaded):
    published, files = loaded.table("cells"), loaded.checksums("runs")
    november = loaded.file(loaded.months("2024-11"))
    loaded.run("2024-11", november, loaded.steady("2024-09").assign(heads=None))
    loaded.run("2024-12", loaded.months("2024-12"))

    assert files.items() <= loaded.checksums("runs").items()
    loaded.assert_same(loaded.table("cells", as_of=1), published)
    assert loaded.table("revisions").empty
    assert loaded.table("total_revisions", since=1)["period"].min().month == 9
    run = Store.open(loaded.store).run(2)
    assert run.files[0].sha256 == hashlib.sha256(november.read_bytes()).hexdigest()
    assert {"read", "ingest", "publish"} <= run.seconds.keys()
    assert_database_is_current(loaded)
    with pytest.raises(InputError, match="no run 4"):
        loaded.table("cells", as_of=4)


def test_a_moved_store_opens_and_runs_on(loaded, tmp_path, monkeypatch):
    assert not any(
        str(loaded.folder.parent.parent).encode() in path.read_bytes() for path in loaded.checksums()
    )
    loaded.store = loaded.store.rename(tmp_path / "O'Neil's [2024] ñ* a=b")
    monkeypatch.chdir("/")
    assert_database_is_current(loaded)
    loaded.run("2024-11", loaded.months("2024-11"))
    assert_database_is_current(loaded)
    loaded.assert_equals_impute(loaded.months("2023-07", "2024-11"), "2024-04")


@pytest.mark.parametrize("harm", ["deleted", "overwritten", "one flipped byte", "edited"])
def test_a_harmed_database_is_rebuilt_by_the_next_run(loaded, harm):
    path = loaded.store / "survey.duckdb"
    for period in ("2024-10", "2024-11"):  # one that changes nothing, and one that does
        if harm == "deleted":
            path.unlink()
        elif harm == "edited":
            with duckdb.connect(path) as connection:
                connection.execute("UPDATE cells SET value = 0")
        else:
            content = bytearray(path.read_bytes())
            content[len(content) // 2] ^= 1
            path.write_bytes(b"junk" if harm == "overwritten" else content)
        assert not database.is_current(Store.open(loaded.store))
        loaded.run(period, loaded.months(period))
        assert_database_is_current(loaded)


@pytest.mark.parametrize("read_only", [True, False])
def test_an_analyst_neither_blocks_a_run_nor_sees_half_of_one(loaded, read_only):
    opening = f"import duckdb; db = duckdb.connect(sys.argv[1], read_only={read_only})"
    question = f"db.sql({SUMS.format('cells')!r}).fetchall()"
    with other_process(opening, loaded.store / "survey.duckdb") as ask:
        if not read_only:
            ask("db.execute('CREATE TABLE mine AS FROM cells LIMIT 5')")
        before = ask(question)
        loaded.run("2024-11", loaded.months("2024-11"))
        assert ask(question) == before
        assert_database_is_current(loaded)


def test_a_second_run_is_refused_until_the_first_has_ended_or_died(loaded):
    holding = "import filelock; lock = filelock.FileLock(sys.argv[1]); lock.acquire()"
    with other_process(holding, loaded.store / ".lock"):
        with pytest.raises(SurveymendError, match="Another run is in progress"):
            loaded.run("2024-11", loaded.months("2024-11"))
        assert len(loaded.table("runs")) == 1
    assert loaded.run("2024-11", loaded.months("2024-11")).runs


def test_a_failure_after_the_commit_is_made_good_by_the_same_command(loaded, monkeypatch):
    def no_room(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    november = loaded.file(loaded.months("2024-11"))
    with monkeypatch.context() as patch, pytest.raises(SurveymendError, match="are published, as run 2"):
        patch.setattr(database, "install", no_room)
        loaded.run("2024-11", november)
    outcome = loaded.run("2024-11", november)
    assert not outcome.runs
    assert outcome.report.is_file()
    assert_database_is_current(loaded)


def test_a_newer_format_is_refused(loaded):
    (loaded.store / "store.json").write_text('{"format": 99}')
    with pytest.raises(InputError, match=r"format 99.*Upgrade"):
        loaded.run("2024-10")


@pytest.mark.parametrize(
    "name", ["run.json", "returns/0000.parquet", "series/0000.parquet", "cells/0000.parquet"]
)
@pytest.mark.parametrize("harm", ["lost", "cut short"])
def test_a_harmed_run_is_named(loaded, name, harm):
    path = loaded.store / "runs" / "000001" / name
    path.unlink() if harm == "lost" else path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(SurveymendError, match=path.name):
        loaded.run("2024-11", loaded.months("2024-11"))


def test_a_folder_with_other_peoples_work_is_not_taken_for_a_store(office):
    (office.store / "work").mkdir(parents=True)
    with pytest.raises(InputError, match="would be written over"):
        office.run("2024-12", office.returns)
    assert [path.name for path in office.store.iterdir()] == ["work"]


def test_a_derived_table_is_in_the_database_after_later_runs_and_a_rebuild(loaded):
    writing.save_tables(loaded.store, {"benchmarked": [pa.table({"value": [1.5]})]})
    loaded.run("2024-11", loaded.months("2024-11"))
    writing.rebuild(loaded.store)
    with duckdb.connect(loaded.store / "survey.duckdb", read_only=True) as copy:
        assert copy.sql("FROM benchmarked").fetchall() == [(1.5,)]
