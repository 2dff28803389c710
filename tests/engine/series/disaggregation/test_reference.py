"""Against the results of R's tempdisagg and Statistics Canada's G-Series."""

import numpy as np
import pandas as pd
import pytest

from surveymend.engine.series.disaggregation import disaggregate

pytestmark = pytest.mark.filterwarnings("ignore:The input has no negative values")

UNFIT = "local_optimum|blas_dependent|explosive_backcast|dynamic_rho0"


@pytest.fixture(scope="module")
def cases(shared):
    table = pd.read_csv(shared / "disaggregation/cases.csv", index_col="case_id", dtype={"coefficients": str})
    return table[table["method"] != "dynamic-maxlog"].fillna({"flags": "", "options": "", "indicators": ""})


@pytest.fixture(scope="module")
def run(shared):
    inputs = {
        path.stem: pd.read_csv(path, index_col="period", dtype={"period": str})["value"]
        for path in (shared / "disaggregation/inputs").glob("*.csv")
    }

    def run(case):
        indicators = pd.DataFrame({name: inputs[name] for name in case.indicators.split(";") if name})
        return disaggregate(
            inputs[case.low_input], indicators, case.method, case.conversion, to=case.to, **keywords(case)
        )

    return run


def keywords(case):
    given = dict(pair.split("=") for pair in case.options.split(";") if pair)
    names = {"h": "differences", "truncated.rho": "rho_min", "fixed.rho": "rho", "lambda": "criterion"}
    options = {"rho": case.rho} if case.source == "gseries" else {}
    for key, value in given.items():
        if key == "criterion":
            options[key] = value
        elif key == "intercept":
            options[key] = value == "true"
        elif key == "biasOption":
            options["bias"] = "estimate" if value == "3" else None
        elif key.endswith("]"):
            name = "benchmark_alterability" if key.startswith("benchmark") else "alterability"
            options[name] = {key[key.index("[") + 1 : -1]: float(value)}
        else:
            options[names.get(key, key)] = float(value)
    return options


def test_every_case_matches_within_its_tolerance(shared, cases, run):
    expected = pd.read_csv(shared / "disaggregation/expected.csv", dtype={"period": str}).groupby("case_id")
    fit_cases, misses = cases[~cases["flags"].str.contains(UNFIT)], {}
    for case in fit_cases.itertuples():
        got, wanted = run(case), expected.get_group(case.Index)
        assert got.values.index.astype(str).tolist() == wanted["period"].tolist()
        error = np.abs(got.values.to_numpy() - wanted["value"]).max() / wanted["value"].abs().max()
        if not error <= case.tol:
            misses[case.Index] = error, case.tol, got.rho, case.rho
        if case.source == "tempdisagg" and not np.isnan(case.loglik):
            assert got.log_likelihood == pytest.approx(case.loglik, abs=2e-3), case.Index
            for ours, theirs in (
                (got.coefficients, case.coefficients),
                (got.coefficient_errors, case.std_errors),
            ):
                np.testing.assert_allclose(
                    ours, np.array(theirs.split(";"), float), rtol=2e-3, err_msg=case.Index
                )
    assert len(fit_cases) == 250
    assert not misses


def test_the_optimum_is_global_where_r_stops_at_a_local_one(cases, run):
    case = next(cases.loc[["sw-qm-ext_last_chow-lin-maxlog"]].itertuples())
    assert run(case).log_likelihood > case.loglik + 0.01
