"""A killed process and a full disk leave the last vintage whole, and need no cleaning up."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import duckdb
import pytest

from surveymend.config import SurveymendError
from surveymend.tasks.store import Store

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")

REQUEST = """
import sys
from surveymend.tasks.ingest.request import Request, Retract

def request(store):
    if sys.argv[-1].isdigit():
        return Request(sys.argv[1], store, "2024-11", retract=Retract(int(sys.argv[-1]), "MG", "a mistake"))
    return Request(sys.argv[1], store, "2024-11", [sys.argv[-1]])
"""
# For each line "name store", a child runs November, or retracts a run, and is killed just as it is to rename
# that file.
KILLER = (
    REQUEST
    + """
import os, signal, sys
import surveymend.tasks.review.report, pyarrow.dataset
from surveymend.flows.stages import run_directly

for line in sys.stdin:
    moment, store = line.rstrip().split(" ", 1)
    if not os.fork():
        def watch(event, details):
            if event == "os.rename" and str(details[1]).endswith(moment):
                os.kill(os.getpid(), signal.SIGKILL)
        sys.addaudithook(watch)
        run_directly(request(store))
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
"""
)
BEFORE_COMMIT = ["returns/0000.parquet", "fit1-0.npz", "fit2-pooled.npz", "cells/0000.parquet", "runs/000002"]
AFTER_COMMIT = ["survey.duckdb", "cache/checkpoint", ".html"]


def months_in_database(office):
    with duckdb.connect(office.store / "survey.duckdb", read_only=True) as copy:
        counts = [
            copy.sql(f"SELECT count(DISTINCT period) FROM {t}").fetchall()[0][0] for t in ("cells", "totals")
        ]
    assert counts[0] == counts[1]
    return counts[0]


def test_sigkill_at_every_stage(loaded, tmp_path):
    november, published = loaded.file(loaded.months("2024-11")), loaded.table("cells")
    unharmed = loaded.copy(tmp_path / "unharmed")
    unharmed.run("2024-11", november)
    command = [sys.executable, "-c", KILLER, loaded.survey, november]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as killer:
        for number, moment in enumerate(BEFORE_COMMIT + AFTER_COMMIT):
            office = loaded.copy(tmp_path / str(number))
            print(moment, office.store, file=killer.stdin, flush=True)
            assert int(killer.stdout.readline()) == -signal.SIGKILL, moment

            assert len(Store.open(office.store).runs()) == (1 if moment in BEFORE_COMMIT else 2)
            office.assert_same(office.table("cells", as_of=1), published)
            assert months_in_database(office) == (17 if moment in AFTER_COMMIT[1:] else 16)

            assert office.run("2024-11", november).report.is_file()
            office.assert_same(office.table("cells"), unharmed.table("cells"))
            assert months_in_database(office) == 17
            assert not (office.store / "work").exists()
            assert not list(office.store.rglob("*.part"))


# Runs November for each line that it is sent, and says how that went.
RUNNER = (
    REQUEST
    + """
import sys
from surveymend.config import SurveymendError
from surveymend.flows.stages import run_directly

for line in sys.stdin:
    try:
        print(run_directly(request(sys.argv[2])).headline, flush=True)
    except SurveymendError as error:
        print(error, flush=True)
"""
)


@contextmanager
def with_small_disk(point, *command):
    """A process that has a file system of 24 MB at `point`, in a namespace that ends with it."""
    if not shutil.which("unshare"):
        pytest.skip("there is no `unshare` to mount a small file system with")
    point.mkdir()
    script = 'mount -t tmpfs -o size=24m tmpfs "$0" && echo mounted && exec "$@"'
    command = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, point, *command]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        if not process.stdout.readline():
            pytest.skip("this user may not mount a small file system")
        yield process, Path(f"/proc/{process.pid}/root{point}")


def test_a_full_disk(loaded, tmp_path):
    november, point = loaded.file(loaded.months("2024-11")), tmp_path / "disk"
    command = [sys.executable, "-c", RUNNER, loaded.survey, point / "store", november]
    with with_small_disk(point, *command) as (runner, disk):
        loaded.store = shutil.copytree(loaded.store, disk / "store")
        before = loaded.checksums()
        for room in (0, 20_000, 300_000, 2_000_000):
            (disk / "filler").write_bytes(bytes(shutil.disk_usage(disk).free - room))
            print(file=runner.stdin, flush=True)
            assert "No space left on device. Nothing was published" in runner.stdout.readline()
            assert loaded.checksums() == before
            (disk / "filler").unlink()

        print(file=runner.stdin, flush=True)
        assert runner.stdout.readline() == "Run 2 published 2024-11.\n"
        loaded.store = shutil.copytree(loaded.store, tmp_path / "afterwards")
    loaded.assert_equals_impute(loaded.months("2023-07", "2024-11"), "2024-04")


@pytest.fixture
def released(loaded, tmp_path):
    """A store of format 1, whose first change is to retract its run 2; and the cells before and after."""
    office = type(loaded)(tmp_path / "released", loaded.returns)
    shutil.unpack_archive(Path(__file__).parents[2] / "released" / "store-format-1.zip", office.folder)
    unharmed = copy_of(office, tmp_path / "unharmed")
    unharmed.retract(2)
    return office, office.table("cells"), unharmed.table("cells")


def copy_of(office, folder):
    copy = office.copy(folder)
    shutil.copyfile(office.survey, copy.survey)
    return copy


def test_sigkill_during_a_retraction_that_also_raises_the_format(released, tmp_path):
    original, before, after = released
    assert len(after) < len(before)
    command = [sys.executable, "-c", KILLER, original.survey, "2"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as killer:
        for number, moment in enumerate(
            ["restated/0000.parquet", "store.json", "runs/000004", "survey.duckdb"]
        ):
            office = copy_of(original, tmp_path / str(number))
            print(moment, office.store, file=killer.stdin, flush=True)
            assert int(killer.stdout.readline()) == -signal.SIGKILL, moment
            office.assert_same(office.table("cells"), after if moment == "survey.duckdb" else before)

            assert office.retract(2).report.is_file()
            office.assert_same(office.table("cells"), after)
            office.assert_same(office.table("cells", as_of=3), before)
            assert months_in_database(office) == after["period"].nunique()


def test_a_full_disk_during_a_retraction_that_also_raises_the_format(released, tmp_path):
    (office, _, after), point = released, tmp_path / "disk"
    with with_small_disk(point, sys.executable, "-c", RUNNER, office.survey, point / "store", "2") as (
        runner,
        disk,
    ):
        office.store = shutil.copytree(office.store, disk / "store")
        (office.store / ".lock").touch()
        before = office.checksums()
        for room in (0, 20_000, 300_000):
            (disk / "filler").write_bytes(bytes(shutil.disk_usage(disk).free - room))
            print(file=runner.stdin, flush=True)
            assert "No space left on device. Nothing was published" in runner.stdout.readline()
            assert office.checksums() == before
            (disk / "filler").unlink()
        print(file=runner.stdin, flush=True)
        assert runner.stdout.readline().startswith("Run 4 retracted run 2")
        office.store = shutil.copytree(office.store, tmp_path / "afterwards")
    office.assert_same(office.table("cells"), after)


def test_a_limit_on_file_size(loaded):
    import resource

    november, before = loaded.file(loaded.months("2024-11")), loaded.checksums()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    # Everything fits but a database that grows, which is the last thing written before the commit.
    resource.setrlimit(resource.RLIMIT_FSIZE, ((loaded.store / "survey.duckdb").stat().st_size, limits[1]))
    try:
        with pytest.raises(SurveymendError, match=r"File too large\. Nothing was published"):
            loaded.run("2024-11", november)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert loaded.checksums() == before
    assert loaded.run("2024-11", november).runs
