import pandas as pd
import pytest

from surveymend.config import load_survey
from surveymend.data.abattoirs import simulate, write_demo
from surveymend.data.reporting import KINDS

KEYS, VARIABLES = ["abattoir", "species", "month"], ["heads", "live_kg", "carcass_kg"]


@pytest.fixture(scope="module")
def demo():
    return simulate()


def test_the_demo_has_what_real_panels_have(demo):
    assert 850 < len(demo.register) < 950
    assert demo.returns["species"].nunique() == 4
    assert demo.register[["opened", "closed"]].count().min() > 20
    assert 0.02 < 1 - len(demo.returns) / len(demo.truth) < 0.1
    assert demo.returns[VARIABLES].isna().any().all()
    assert (demo.truth["heads"] == 0).any()
    assert set(demo.truth["mistake"].dropna()) == set(KINDS)


def test_the_truth_keeps_the_bounds_within_rounding(demo):
    for species, rows in demo.truth.groupby("species"):
        for name, per in [("live_kg", "heads"), ("carcass_kg", "live_kg")]:
            low, high = demo.survey.limits(name, species)
            assert rows[name].between(low * rows[per] - 0.5, high * rows[per] + 0.5).all()


def test_a_return_differs_from_the_truth_just_where_a_mistake_is_named(demo):
    both = demo.returns.merge(demo.truth, on=KEYS, suffixes=("", "_true"), validate="one_to_one")
    wrong = pd.concat([(both[name] - both[f"{name}_true"]).abs() > 0 for name in VARIABLES], axis=1)
    assert len(both) == len(demo.returns)
    assert (wrong.any(axis=1) == both["mistake"].notna()).all()


@pytest.mark.parametrize(("series", "months"), [(1, 1), (37, 14)])
def test_any_size_without_gaps(series, months):
    small = simulate(series, months, gaps=0, errors=0)
    assert small.reported.shape == (series, months, 3)
    pd.testing.assert_frame_equal(small.returns, small.truth.drop(columns="mistake"))


def test_a_seed_fixes_the_files(tmp_path):
    one, again, other = (write_demo(tmp_path / str(n), simulate(20, 6, seed=n // 2)) for n in range(3))
    assert one.returns.read_bytes() == again.returns.read_bytes() != other.returns.read_bytes()
    assert "simulated" in load_survey(one.survey).name
