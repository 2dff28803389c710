import pandas as pd
import pytest
from typer.testing import CliRunner

from surveymend.cli.main import app
from surveymend.config import InputError


def command(*words):
    result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0
    return result.output


@pytest.fixture
def parallel(plants):
    """P01 is silent in 2024-12, and P02 slips. The old system imputes 500, keeps the slip and loses P03."""
    register = plants.file({"unit": plants.returns["unit"].unique(), "weight": 2}, "register.csv")
    plants.settings(f'register = "{register.name}"')
    last = plants.changed(plants.months("2024-12"), "P02", 1000)
    plants.sent = plants.file(pd.concat([plants.months("2022-01", "2024-11"), last.query("unit != 'P01'")]))
    plants.run("2024-12", plants.sent)
    old = plants.changed(last, "P01", heads=500).query("unit != 'P03'")
    plants.old = pd.concat([old, old.head(1).assign(unit="Q", heads=7)]).drop(columns="live")
    return plants


def test_each_totals_difference_is_split_into_its_units_and_causes(parallel, tmp_path):
    old, out, totals = (
        parallel.file(parallel.old.rename(columns={"heads": "output"})),
        tmp_path / "d.csv",
        tmp_path / "t.csv",
    )
    shown = command(
        "compare",
        old,
        "--store",
        parallel.store,
        "--column",
        "heads=output",
        "--out",
        out,
        "--totals",
        totals,
    )
    cells, (total,) = pd.read_csv(out), pd.read_csv(totals).to_dict("records")
    assert cells.set_index("unit")["cause"].to_dict() == {
        "P02": "corrected_here",
        "P03": "only_here",
        "P01": "both_imputed",
        "Q": "only_there",
    }
    assert (
        cells["unit"][0] == "P02"
        and "31 values compared, and 4 differ" in shown
        and "not compared: live" in shown
    )
    assert total["new"] == parallel.heads()["2024-12"] and total["old"] == 2 * parallel.old["heads"].sum() - 7
    assert total["difference"] == cells["difference"].sum() == sum(total[cause] for cause in cells["cause"])


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_the_output_of_impute_on_either_side(parallel, tmp_path, suffix):
    cells = tmp_path / f"cells.{suffix}"
    command("impute", parallel.sent, "--survey", parallel.survey, "--out", cells)
    assert "none differs" in command("compare", cells, "--store", parallel.store)
    old = parallel.file(parallel.old)
    assert command("compare", old, "--cells", cells, "--survey", parallel.survey) == command(
        "compare", old, "--store", parallel.store
    )


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda old: old.assign(month="2030-01"), "no figures here for any of those months"),
        (lambda old: old.assign(unit="0" + old["unit"]), "none of the survey's units"),
        (lambda old: old.rename(columns={"heads": "y"}), "--column heads="),
    ],
)
def test_output_that_cannot_be_compared_is_refused(parallel, change, complaint):
    with pytest.raises(InputError, match=complaint):
        command("compare", parallel.file(change(parallel.old)), "--store", parallel.store)
