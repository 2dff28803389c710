from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from statsmodels.datasets import macrodata
from typer.testing import CliRunner

from surveymend.cli.main import app
from surveymend.config import InputError, SurveymendError
from surveymend.data.abattoirs import simulate
from surveymend.engine.series.disaggregation import disaggregate
from surveymend.flows.stages import run_directly
from surveymend.tasks.ingest.request import Request
from surveymend.tasks.series.files import read_series

DATA = macrodata.load_pandas().data.iloc[-63:]
QUARTERS = DATA.set_axis(pd.period_range("1994Q1", "2009Q3", freq="Q"))[["realgdp", "realcons", "realinv"]]
YEARS = QUARTERS[:"2008"].resample("Y").mean()
SPLIT = "disaggregate years.csv quarters.csv --conversion mean --column realgdp --indicator realcons"


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    QUARTERS.to_csv("quarters.csv", index_label="period")
    YEARS.to_csv("years.csv", index_label="year")


def run(line):
    return CliRunner().invoke(app, line, catch_exceptions=False).output


def test_reconcile_takes_rules_from_a_file_and_from_the_line():
    Path("s.csv").write_text(
        "period,north,=south,nation\n2024Q1,30,10,44\n2024Q2,30,10,36\n2024Q3,30,10,42\n"
    )
    Path("r.toml").write_text('[rules]\nsum = "north + `=south` = nation"')
    said = run(
        "reconcile s.csv --rules r.toml --rule 'north <= 32' --fixed nation --fixed 2024-Q3:north "
        "--alterability north=3 --lower-bound 0 --lower-bound north=27 --out o.csv"
    )
    found = read_series(Path("o.csv"))[0]
    np.testing.assert_allclose(found, [[32, 12, 44], [27, 9, 36], [30, 12, 42]])
    assert "Changed  5 of 9 values" in said and found.index[0] == "2024Q1"
    with pytest.raises(InputError, match="cannot all hold"):
        run("reconcile s.csv --rules r.toml --fixed nation --keep-sum 2024Q1/2024Q3")


@pytest.mark.parametrize(
    ("step", "form", "first"),
    [
        ("D", "%d/%m/%Y", "2022-12-26"),
        ("7D", "%G-W%V", "2022-W52"),
        ("7D", "%Y-%m-%d", "2022-W52"),
        ("W-TUE", "%Y-%m-%d", "2022-12-27/2023-01-02"),
    ],
)
def test_a_file_of_days_or_weeks_is_an_indicator(step, form, first):
    dates = pd.date_range("2022-12-26", "2023-04-05", freq=step)
    pd.DataFrame({"date": dates.strftime(form), "x": 5.0}).to_csv("x.csv", index=False)
    Path("y.csv").write_text("month,y\n2023-01,310\n2023-02,280\n2023-03,310\n")
    run("disaggregate y.csv x.csv --method denton-cholette --out o.csv --plot o.png")
    result = pd.read_csv("o.csv")
    assert result["period"][0] == first and len(read_series(Path("o.csv"), ["value"])[0]) == len(dates)
    np.testing.assert_allclose(result["value"], 10 if step == "D" else 70)


def test_forecast_meets_targets_from_the_line_and_from_a_file():
    Path("other.csv").write_text("period,value,std_error\n2011Q1,13500,0\n2011Q2,13600,50\n")
    said = run(
        "forecast quarters.csv --column realgdp --order 1,1,0 --drift --log --other other.csv "
        '--target "mean(2010) = 13200" --out f.csv --plot f.png'
    )
    result = pd.read_csv("f.csv", index_col="period")
    assert "on 3 df" in said
    assert result.loc["2010Q1":"2010Q4", "value"].mean() == pytest.approx(13200)
    assert result.loc["2011Q1", "value"] == pytest.approx(13500)
    assert Path("f.png").read_bytes().startswith(b"\x89PNG")


def test_forecast_of_a_unit():
    returns = simulate(12, 40, seed=3).returns
    returns.to_csv("returns.csv", index=False)
    run_directly(Request("abattoirs", "store", "2024-12", ["returns.csv"]))
    unit, group = returns[returns["heads"] > 20].groupby(["abattoir", "species"]).size().idxmax()
    target = '--target "live_kg: 2025-03 = 1.1 * 2024-12"'
    run(f"forecast --store store --unit {unit} --group {group} {target} --out u.parquet")
    result = pd.read_parquet("u.parquet").set_index(["variable", "period"])
    assert result.shape[0] == 36
    assert result.loc[("live_kg", "2025-03"), "std_error"] == 0
    with pytest.raises(InputError, match="Did you mean"):
        run(f"forecast --store store --unit {unit}x")
    said = run(f"forecast --store store --unit {unit} --group {group} --column heads --order 0,1,0")
    assert "ARIMA(0,1,0)" in said and "live_kg" not in said


def test_forecast_of_a_firm_keeps_its_accounts():
    noise = np.random.default_rng(0).lognormal(0, 0.05, (2, 20))
    sales, costs = (noise * [[1000], [980]]).round()
    quarters = pd.period_range("2020Q1", periods=20, freq="Q").strftime("%Y-Q%q")
    columns = {"sales": sales, "costs": costs, "profit": sales - costs, "fines": 0}
    pd.DataFrame({"firm": "F", "quarter": quarters, **columns}).to_csv("returns.csv", index=False)
    Path("survey.toml").write_text(
        'unit = "firm"\nperiod = "quarter"\nfrequency = "quarterly"\n'
        "variables = { sales = {}, costs = {}, profit = { negative = true }, fines = {} }\n"
        'rules.balance = "profit = sales - costs"'
    )
    run_directly(Request("survey.toml", "store", "2024-Q4", ["returns.csv"]))
    run('forecast --store store --unit F --target "profit: sum(2025) = -80" --out f.csv --plot f.png')
    found = pd.read_csv("f.csv").pivot(index="period", columns="variable", values="value")
    assert (found["sales"] - found["costs"]).sum() == pytest.approx(-80)
    assert (found["fines"] == 0).all()
    assert Path("f.png").read_bytes().startswith(b"\x89PNG")


def test_disaggregate_writes_what_the_python_call_gives():
    said = run(f"{SPLIT} --method litterman --rho 0.5 --out d.csv")
    expected = disaggregate(YEARS["realgdp"], QUARTERS["realcons"], "litterman", "mean", rho=0.5).to_frame()
    np.testing.assert_allclose(pd.read_csv("d.csv")[expected.columns], expected)
    assert "0 before, 3 after" in said


def test_one_bad_series_does_not_stop_the_others_and_names_stay_text():
    name = "$\\frac{$ [bold]"
    YEARS[["realgdp"]].assign(**{name: 5.0, "short": [1.0] + [np.nan] * 14}).to_csv(
        "many.csv", index_label="year"
    )
    with pytest.raises(SurveymendError, match="1 of 3 series"):
        run("disaggregate many.csv --to M --out d.csv --plot d.svg")
    assert pd.read_csv("d.csv")["series"].value_counts().to_dict() == {"realgdp": 180, name: 180}
    assert name in Path("d.svg").read_text("utf-8")


def test_rank_and_compare():
    run(f"{SPLIT} --indicator realinv --rank --order 1,1,0 --out rank.csv")
    assert set(pd.read_csv("rank.csv").dropna(subset="p_value")["indicator"]) == {"realcons", "realinv"}
    said = run(f"{SPLIT} --compare --truth quarters.csv --order 0,1,0 --out compare.csv")
    assert pd.read_csv("compare.csv")["mape"].between(0.05, 5).sum() == 12
    assert "rmspe" in said


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("date,v\n2020-01-01,1\n2021-01-01,2", ["2020", "2021"]),
        ("date;v\n31/03/2020;1,5\n31/03/2021;2", ["2019-04/2020-03", "2020-04/2021-03"]),
        ("date,v\n2020-03-31,1\n2020-06-30,2", ["2020Q1", "2020Q2"]),
        ("year,quarter,v\n2020.0,4.0,1\n2021.0,1.0,2", ["2020Q4", "2021Q1"]),
        ("Year,Month,v\n2020,12,1\n2021,1,2", ["2020-12", "2021-01"]),
        ("v,period\n1,2020-06\n2,2021-06", ["2020-06", "2021-06"]),
        (",v\n2020Q1,1\n2020Q2,2", ["2020Q1", "2020Q2"]),
    ],
)
def test_periods_as_people_write_them(text, labels):
    Path("s.csv").write_text(text)
    frame, _ = read_series(Path("s.csv"))
    assert (frame.index.tolist(), frame.columns.tolist()) == (labels, ["v"])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("forecast", "either a FILE"),
        ("forecast quarters.csv --column gdp", 'Did you mean "realgdp"'),
        ("forecast years.csv --order 1,x", "--order"),
        ("forecast years.csv --plot f.gif", "End the name in .png"),
        ("disaggregate years.csv --out years.csv", "would replace one of the inputs"),
        ("disaggregate years.csv quarters.csv --rank", "Choose one with --column"),
        ("benchmark years.csv --store nowhere", "not a store"),
    ],
)
def test_mistakes_are_explained(line, message):
    with pytest.raises(InputError, match=message):
        run(line)
