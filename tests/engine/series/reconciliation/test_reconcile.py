import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surveymend.config import InputError
from surveymend.engine import reconcile

QUARTERS = pd.period_range("2023Q1", periods=6, freq="Q")
REGIONS = pd.DataFrame({"north": 30.0, "south": 10.0, "nation": [44.0, 36, 42, 38, 48, 40]}, QUARTERS)
SUM = "north + south = nation"


def test_the_cases_of_g_series(shared):
    folders = sorted(path.parent for path in (shared / "suites" / "gseries").glob("*/case.json"))
    for folder in folders:
        case = json.loads((folder / "case.json").read_text())
        given, expected = (pd.read_csv(folder / f"{name}.csv", index_col=0) for name in ("input", "expected"))
        result = reconcile(
            given,
            case["constraints"],
            [*case["fixed"], *case.get("fixed_cells", ())],
            alterability=case.get("alterability", 1),
            lower_bound=case.get("lower_bound"),
            keep_sums=[f"{span[0]}/{span[-1]}" for span in case.get("preserve_sums_over", ())],
        )
        np.testing.assert_allclose(result.values, expected, rtol=0, atol=1e-5, err_msg=folder.name)
    assert len(folders) == 8


def two_way_table(rng, rows, columns, months):
    """True cells with their margins, and the rules."""
    cells = rng.lognormal(5, 1.5, (rows, columns)) * rng.lognormal(0, 0.2, (months, rows, columns))
    names = np.array([[f"c{row}_{column}" for column in range(columns)] for row in range(rows)])
    frame = pd.DataFrame(
        cells.reshape(months, -1), pd.period_range("2020-01", periods=months, freq="M"), names.ravel()
    )
    margins = {f"m{at}": list(parts) for at, parts in enumerate([*names, *names.T])}
    frame = frame.join(pd.DataFrame({name: frame[parts].sum(axis=1) for name, parts in margins.items()}))
    return frame, margins


@given(st.integers(0, 10**6), st.booleans())
def test_every_rule_limit_and_annual_sum_is_kept(seed, margins_are_fixed):
    rng = np.random.default_rng(seed)
    truth, margins = two_way_table(rng, *rng.integers(2, 12, 2), 27)
    fixed = [*(margins if margins_are_fixed else ()), "c0_0"]
    noisy = truth * rng.lognormal(0, 0.3, truth.shape)
    year = truth.index.year
    given = (noisy * truth.groupby(year).transform("sum") / noisy.groupby(year).transform("sum")).assign(
        **truth[fixed]
    )
    rules = [f"{' + '.join(parts)} = {name}" for name, parts in margins.items()]
    result = reconcile(given, rules, fixed, lower_bound=0.9 * truth, upper_bound=1.2 * truth, keep_sums=True)

    values = result.values
    for name, parts in margins.items():
        np.testing.assert_allclose(values[parts].sum(axis=1), values[name], rtol=1e-9)
    np.testing.assert_allclose(values.groupby(year).sum()[:2], given.groupby(year).sum()[:2], rtol=1e-9)
    assert values[fixed].equals(given[fixed]) and ((values >= 0.9 * truth) & (values <= 1.2 * truth)).all(
        axis=None
    )
    assert result.notes == ("No annual sums were kept for 2022, of which only a part is given.",)


def test_a_table_with_annual_sums_against_the_dense_formula():
    rng = np.random.default_rng(0)
    truth, margins = two_way_table(rng, 12, 8, 12)
    given = truth * rng.lognormal(0, 0.1, truth.shape)
    given *= truth.sum() / given.sum()
    rules = np.array(
        [truth.columns.isin(parts) * 1.0 - (truth.columns == name) for name, parts in margins.items()]
    )
    rows = np.vstack([np.kron(np.eye(12), rules), np.kron(np.ones(12), np.eye(truth.shape[1]))])
    y, wanted = given.to_numpy().ravel(), np.r_[np.zeros(12 * len(rules)), given.sum()]
    expected = y + y * (rows.T @ np.linalg.pinv(rows * y @ rows.T, 1e-12) @ (wanted - rows @ y))
    result = reconcile(
        given, [f"{name} = {' + '.join(parts)}" for name, parts in margins.items()], keep_sums=True
    )
    np.testing.assert_allclose(result.values.to_numpy().ravel(), expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("options", "first"),
    [
        ({}, [33, 11]),
        ({"alterability": {"south": 3}}, [32, 12]),
        ({"alterability": pd.DataFrame({"north": [0]}, ["2023"])}, [30, 14]),
        ({"fixed": ["nation", ("2023-Q1", "south")]}, [34, 10]),
        ({"upper_bound": {"north": 31}}, [31, 13]),
        ({"rules": {"sum": SUM, "small": "if nation > 43 then south <= 0.2 * nation"}}, [35.2, 8.8]),
    ],
)
def test_who_takes_the_gap(options, first):
    result = reconcile(REGIONS.assign(other=np.nan), **{"rules": SUM, "fixed": "nation"} | options)
    np.testing.assert_allclose(result.values.iloc[0], [*first, 44, np.nan])
    assert result.rules["after"].max() == 0 and "Largest changes" in result.summary()


def test_zeros_stay_and_a_value_that_turns_negative_is_pointed_out():
    frame = pd.DataFrame({"a": [5.0], "b": 0.0, "c": 20.0, "total": 10.0})
    result = reconcile(frame, "a + b + c = total", ["c", "total"])
    assert result.values.iloc[0].tolist() == pytest.approx([-10, 0, 20, 10]) and "negative" in result.notes[0]


def test_a_fiscal_year_keeps_its_own_sums():
    frame = REGIONS.set_axis(pd.period_range("2024Q1", periods=6, freq="Q-MAR"))
    values = reconcile(frame, SUM, "nation", keep_sums=True).values
    np.testing.assert_allclose(values[:4].sum(), frame[:4].sum())


def test_totals_that_disagree_by_rounding_need_a_tolerance():
    frame = REGIONS.assign(nation=REGIONS["nation"] + [0, 0, 0, 1, 0, 0])
    with pytest.raises(InputError, match=r'(?s)cannot all hold.*In 2023, .*the sum of "north".*tolerance'):
        reconcile(frame, SUM, "nation", keep_sums=True)
    result = reconcile(frame, SUM, "nation", keep_sums=True, tolerance=0.5)
    assert "disagree a little" in result.notes[1] and 0 < result.rules["after"].iloc[0] < 0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rules": "north + suoth = nation"}, 'Did you mean "south"'),
        ({"rules": "north * south = nation"}, "not linear"),
        ({"rules": []}, "no rules"),
        ({"rules": [SUM, "north + south <= 40"]}, r'(?s)In 2024Q1, off by up to .*"north \+ south <= 40"'),
        ({"fixed": list(REGIONS)}, r"(?s)In 2023Q1, off by up to 4: .*likewise in 2 more"),
        ({"upper_bound": {"north": 30, "south": 17}}, 'In 2024Q1.*the bounds of "north"'),
        ({"fixed": ["Nation"]}, 'fixed: there is no series "Nation"'),
        ({"fixed": [("2031Q1", "north")]}, "holds none of the periods"),
        ({"alterability": -1}, "negative"),
        ({"lower_bound": 5, "upper_bound": 4}, "lower bound above"),
        ({"keep_sums": ["2023", "2023Q4/2024Q2"]}, "overlap"),
        ({"frame": REGIONS.mask(REGIONS == 42)}, 'In 2023Q3, "nation" has no value'),
        ({"frame": REGIONS.iloc[[0, 0]]}, "appears twice"),
    ],
)
def test_mistakes_are_explained(options, message):
    with pytest.raises(InputError, match=message):
        reconcile(**{"frame": REGIONS, "rules": SUM, "fixed": ["nation"]} | options)
