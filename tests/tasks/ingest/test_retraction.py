import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from surveymend.config.errors import InputError
from surveymend.flows.stages import try_out
from surveymend.tasks.ingest.request import Request

VERSIONS = st.tuples(
    st.sampled_from(["P00", "P07", "new"]),
    st.sampled_from([0, 1, 5]),  # months back; the last is frozen
    st.sampled_from([1, 1.2, 3]),
    st.sampled_from([None, "live"]),  # left blank
)


def assert_same_figures(one, other):
    for table in ("cells", "totals"):
        one.assert_same(one.table(table), other.table(table))


@pytest.mark.usefixtures("_blank_reports")
@settings(max_examples=6, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    extras=st.lists(
        st.lists(VERSIONS, min_size=1, max_size=3, unique_by=lambda v: v[:2]), min_size=3, max_size=3
    ),
    gone=st.integers(0, 2),
    rule=st.sampled_from(["replace", "merge"]),
    window=st.sampled_from([0, 3]),
)
def test_retraction_equals_never_having_received(new_plants, tmp_path_factory, extras, gone, rule, window):
    had, never = (new_plants(tmp_path_factory.mktemp("plants")) for _ in range(2))
    for office in (had, never):
        office.settings(f'late_returns = "{rule}"\nrevision_window = {window}', '[input]\nrepeated = "last"')
        office.run("2024-12", office.months("2023-10", "2024-12"))
        for number, versions in enumerate(extras):
            month, rows = pd.Period("2025-01", "M") + number, []
            for unit, back, times, blank in versions:
                row = office.months(str(month - back)).query("unit == 'P07'")
                rows.append(office.changed(row, times=times, code=unit, **({blank: None} if blank else {})))
            files = [office.file(office.months(str(month)), f"{month} a.csv")]
            if office is had or number != gone:
                files.append(office.file(pd.concat(rows), f"{month} b.csv"))
            office.run(str(month), *files)
    vintage = had.table("cells")
    had.retract(gone + 2, f"2025-0{gone + 1} b.csv")
    assert_same_figures(had, never)
    had.assert_same(had.table("cells", as_of=4), vintage)


@pytest.fixture
def twin(new_plants, tmp_path):
    return new_plants(tmp_path / "twin")


@pytest.mark.parametrize("rule", ["replace", "merge"])
def test_a_void_return_gives_way_to_the_version_before(plants, twin, rule):
    for office in (plants, twin):
        office.settings(f'late_returns = "{rule}"')
        office.start()
    january = plants.months("2025-01")
    outcome = plants.run("2025-01", pd.concat([january[1:], january[:1].assign(month="2024-12")]))
    assert 'Revised returns: 1 ("P00" for 2024-12)' in " ".join(outcome.notes)
    plants.decide("2025-01", "P00", "2024-12", "void")
    twin.run("2025-01", january[1:])
    assert_same_figures(plants, twin)


def test_a_month_that_only_the_retracted_run_had_is_withdrawn(plants):
    plants.start()
    plants.run("2025-01", plants.changed(plants.months("2025-01"), times=2))
    outcome = plants.retract(2, why="doubled")
    assert "withdrew 2025-01" in outcome.headline
    plants.assert_same(plants.table("cells"), plants.table("cells", as_of=1))
    assert plants.table("runs").iloc[-1][["retracts", "who", "why"]].tolist() == [2, "MG", "doubled"]
    assert set(plants.table("returns").query("run == 2")["state"]) == {"retracted"}
    assert not plants.retract(2, why="doubled").runs
    with pytest.raises(InputError, match="retracted already"):
        plants.retract(2, why="again")
    assert plants.run("2025-01", plants.months("2025-01")).verdict == "Ready to publish"


def test_a_retraction_can_be_retracted(plants):
    plants.start()
    plants.run("2025-01", plants.months("2025-01"), plants.changed(plants.months("2024-12")[:1], times=1.1))
    plants.retract(2, "file102.csv")
    assert plants.heads()["2024-12"] == plants.heads(as_of=1)["2024-12"] < plants.heads(as_of=2)["2024-12"]
    plants.retract(3)
    plants.assert_same(plants.table("cells"), plants.table("cells", as_of=2))


def test_a_retracted_whole_month_can_be_put_back(plants):
    plants.start()
    plants.run("2025-01", plants.months("2025-01"))
    plants.retract(2)
    plants.retract(3)
    plants.run("2025-01")
    plants.assert_same(plants.table("cells"), plants.table("cells", as_of=2))


@pytest.mark.parametrize(
    ("run", "file", "complaint"),
    [(9, None, "has no run 9"), (1, "other.csv", "took nothing from"), (1, None, "would have no returns")],
)
def test_a_retraction_that_cannot_be_changes_nothing(plants, run, file, complaint):
    plants.start()
    before = plants.checksums("runs")
    with pytest.raises(InputError, match=complaint):
        plants.retract(run, file)
    assert plants.checksums("runs") == before


def test_a_dry_run_says_what_the_run_will_do_and_writes_nothing(plants):
    plants.start()
    before, file = plants.checksums(), plants.file(plants.changed(plants.months("2025-01"), times=1.3))
    tried = try_out(Request(plants.survey, plants.store, "2025-01", [file]))
    assert plants.checksums() == before
    done = plants.run("2025-01", file)
    assert (tried.verdicts, tried.counts) == (done.verdicts, done.counts)
    assert f"{plants.heads()['2025-01']:,.0f}" in tried.changes[1]


def test_a_dry_run_makes_no_store(plants):
    assert try_out(Request(plants.survey, plants.store, "2025-12", [plants.file(plants.returns)])).runs
    assert not plants.store.exists()
