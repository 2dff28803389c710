"""A respondent is overruled only on real evidence, and no bad return spreads. All panels are simulated."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from surveymend.config import Survey
from surveymend.config.method import METHODS
from surveymend.tasks import impute

WHOLE = {"decimals": 0}
ALONE = {"variables": {"litres": WHOLE}}
PAIR = {"variables": {"sales": WHOLE, "costs": WHOLE | {"per": "sales"}}}
PARTS = {
    "variables": {"home": WHOLE, "export": WHOLE, "total": WHOLE},
    "rules": {"parts": "total = home + export"},
}
UNDOING = {"edit": {"undo_slips": True}}
every_method = pytest.mark.parametrize("method", METHODS)


def steady(sizes, units=12, months=14, seed=0):
    """(unit, month, variable), from January 2020. Unit 0 has about the given sizes."""
    rng = np.random.default_rng(seed)
    size = np.linspace(1, 2, units)[:, None, None] * sizes
    own = rng.lognormal(0, 0.02, (units, months, 1)) * rng.lognormal(0, 0.01, (units, months, len(sizes)))
    return (size * own).round()


def with_total(parts):
    return np.concatenate([parts, parts.sum(axis=-1, keepdims=True)], axis=-1)


def mend(values, form, method=None):
    """Each column of the cells table, in the shape of `values`."""
    survey = Survey(unit="unit", period="period", **form)
    months = pd.period_range("2020-01", periods=values.shape[1], freq="M").to_timestamp()
    keys = {"unit": [f"u{n:02}" for n in range(len(values))], "period": months}
    index = pd.MultiIndex.from_product(keys.values(), names=keys)
    returns = pd.DataFrame(values.reshape(len(index), -1), index, list(survey.variables))
    cells = impute(returns.reset_index(), survey, start="2020-01", method=method)
    every_cell = pd.MultiIndex.from_product([*keys.values(), survey.variables])
    cells = cells.set_index([*keys, "variable"]).reindex(every_cell)
    return {name: column.to_numpy().reshape(values.shape) for name, column in cells.items()}


def is_near(values, true, factor):
    return (values <= true * factor) & (values >= true / factor)


class TestTrueReturnsStand:
    """One panel, in which each of the first units has a real event."""

    PART_MONTH, COLLAPSE, CLIMB, RESTART, SMALL_NUMBERS = range(5)

    @classmethod
    @cache
    def events(cls, method):
        parts = steady([9000, 6000], units=16, months=20)
        parts[cls.PART_MONTH, 0] /= 100
        parts[cls.COLLAPSE, 12:18] /= 480
        parts[cls.CLIMB] *= np.minimum(4.0 ** (np.arange(20) - 6), 1)[:, None]
        parts[cls.RESTART, 4:12] = 0
        parts[cls.RESTART, 12] /= 100
        parts[cls.SMALL_NUMBERS] = [2000, 1000] + np.arange(20)[:, None] % 3 * 10
        parts[cls.SMALL_NUMBERS, 15] = 2, 1
        values = with_total(parts.round())
        return values, mend(values, PARTS | UNDOING, method)

    @every_method
    def test_no_start_collapse_climb_or_restart_is_changed(self, method):
        values, cells = self.events(method)
        np.testing.assert_array_equal(cells["value"], values)

    @every_method
    def test_a_collapse_is_flagged(self, method):
        _, cells = self.events(method)
        assert cells["flagged"][self.COLLAPSE, 12].any()
        assert cells["flagged"][self.SMALL_NUMBERS, 15].any()

    @every_method
    def test_only_a_weight_can_be_in_pounds(self, method):
        values = steady([9000, 3600], months=16)
        values[0, 12:, 1] = (values[0, 12:, 1] * 2.2046).round()
        nights = WHOLE | {"unit": "nights"}
        form = {
            "variables": {"offered": nights, "sold": nights | {"per": "offered"}},
            "bounds": {"sold": [0, 1]},
        }
        cells = mend(values, form | UNDOING, method)
        np.testing.assert_array_equal(cells["value"], values)
        assert cells["flagged"][0, 12, 1]
        assert not cells["flagged"][0, -1].any()

    def test_an_item_that_resumes_after_zeros_is_kept_and_flagged(self):
        values = steady([1800, 60], months=36)
        values[0, 4:30, 1] = 0
        values[0, 30:, 1] = 90, 99, 109, 120, 132, 145
        cells = mend(values, {"variables": {"loans": WHOLE, "borrowing": WHOLE}})
        np.testing.assert_array_equal(cells["value"], values)
        assert cells["flagged"][0, 30, 1]

    def test_later_returns_that_drift_away_overturn_a_guess(self):
        values = steady([1000, 600], months=20)
        values[0, 12:] = (values[0, 12:] * 100 * 1.3 ** np.arange(8)[:, None]).round()
        cells = mend(values, PAIR)
        assert cells["flagged"][0, 12].all()
        np.testing.assert_array_equal(cells["value"][0, 16:], values[0, 16:])


class TestGrossErrors:
    """Eight units. In one month two are 1,000 times too large, one 8 times, and another is silent."""

    SLIPS, EIGHTFOLD, SILENT, SOUND, MONTH = [0, 1], 2, 3, slice(4, None), 13

    @classmethod
    @cache
    def runs(cls, method):
        """The true values, and the cells without the errors and with them."""
        true = with_total(steady([800, 350], units=8, months=15))
        sound = true.copy()
        sound[cls.SILENT, cls.MONTH :] = np.nan
        sent = sound.copy()
        sent[cls.SLIPS, cls.MONTH] *= 1000
        sent[cls.EIGHTFOLD, cls.MONTH] *= 8
        return true, mend(sound, PARTS | UNDOING, method), mend(sent, PARTS | UNDOING, method)

    @every_method
    def test_they_do_not_hide_each_other(self, method):
        _, _, cells = self.runs(method)
        assert cells["flagged"][[*self.SLIPS, self.EIGHTFOLD], self.MONTH].any(axis=-1).all()

    @pytest.mark.parametrize("method", [name for name in METHODS if not name.startswith("ons-")])
    def test_they_hardly_move_a_silent_peers_estimate_or_interval(self, method):
        _, calm, cells = self.runs(method)
        for column in ("value", "lower", "upper"):
            found, wanted = (each[column][self.SILENT, self.MONTH :] for each in (cells, calm))
            np.testing.assert_allclose(found, wanted, rtol=0.05, err_msg=column)

    @pytest.mark.parametrize("method", [name for name in METHODS if name.startswith("ons-")])
    def test_an_ons_link_that_they_spoil_gives_no_estimate_without_a_flag(self, method):
        """These methods are their library's to the digit, and that leaves no return out of a link."""
        _, calm, cells = self.runs(method)
        at = self.SILENT, self.MONTH
        assert (is_near(cells["value"][at], calm["value"][at], 1.05) | cells["flagged"][at]).all()

    @every_method
    def test_they_get_no_sound_return_flagged_or_changed(self, method):
        true, calm, cells = self.runs(method)
        np.testing.assert_array_equal(cells["flagged"][self.SOUND], calm["flagged"][self.SOUND])
        np.testing.assert_array_equal(cells["value"][self.SOUND], true[self.SOUND])
        np.testing.assert_array_equal(cells["value"][: self.SILENT, -1], true[: self.SILENT, -1])

    @every_method
    def test_they_do_not_move_the_forecasts_that_judge_them(self, method):
        _, calm, cells = self.runs(method)
        found, wanted = (each["expected"][: self.SILENT, self.MONTH] for each in (cells, calm))
        np.testing.assert_allclose(found, wanted, rtol=0.03)

    @every_method
    def test_the_risk_of_a_guess_counts_the_chance_that_the_respondent_was_right(self, method):
        true, _, cells = self.runs(method)
        at = self.SLIPS, self.MONTH
        np.testing.assert_array_equal(cells["value"][at], true[at])
        assert (cells["risk"][at] > 1e-3 * (cells["reported"][at] - cells["value"][at])).all()


class TestDoubtedValues:
    """Each of the first units has one bad month, and is then silent or right."""

    MONTH = 12
    ERRORS = ((1e3, "total"), (1e6, "total"), (5e3, "all"), (1 / 7, "all"))

    @classmethod
    @cache
    def runs(cls, method):
        true = with_total(steady([570, 250], units=30))
        sent = true.copy()
        for unit, (factor, extent) in enumerate(cls.ERRORS * 2):
            sent[unit, cls.MONTH] = (true[unit, cls.MONTH] * factor).round()
            if extent == "total":
                sent[unit, cls.MONTH, :2] = np.nan
        sent[: len(cls.ERRORS), -1] = np.nan
        return true, mend(sent, PARTS | UNDOING, method)

    @every_method
    def test_each_is_flagged(self, method):
        _, cells = self.runs(method)
        assert cells["flagged"][: 2 * len(self.ERRORS), self.MONTH, -1].all()

    @every_method
    def test_none_is_the_base_of_an_estimate_without_a_flag(self, method):
        true, cells = self.runs(method)
        at = slice(len(self.ERRORS)), -1
        assert (is_near(cells["value"][at], true[at], 1.15) | cells["flagged"][at]).all()

    @every_method
    def test_none_gets_the_next_right_return_changed(self, method):
        true, cells = self.runs(method)
        at = slice(len(self.ERRORS), None), -1
        np.testing.assert_array_equal(cells["value"][at], true[at])


@pytest.mark.parametrize("method", ["ratio-of-means", "year-ago"])
def test_a_slip_that_is_kept_stays_out_of_the_link(method):
    true = steady([1150, 650])
    sent = true.copy()
    sent[5, -1] *= 1000
    sent[0, -1] = np.nan
    cells = mend(sent, PAIR | {"soft_rules": {"always_true": "sales >= 0"}}, method)
    np.testing.assert_allclose(cells["value"][0, -1], true[0, -1], rtol=0.1)


@pytest.mark.parametrize("method", ["pooled", "ratio-of-means"])
@pytest.mark.parametrize(("negative", "factor"), [(False, 3), (True, -1), (True, 0.01)])
def test_two_flagged_returns_among_eight_hardly_move_a_peers_estimate(method, negative, factor):
    true = steady([500, 2000], units=8)
    sent = true.copy()
    sent[6:, -1] = (true[6:, -1] * factor).round()
    sent[3, -1] = np.nan
    cells = mend(sent, {"variables": dict.fromkeys("ab", WHOLE | {"negative": negative})}, method)
    assert cells["flagged"][6:, -1].any(axis=-1).all()
    np.testing.assert_allclose(cells["value"][3, -1], true[3, -1], rtol=0.12)


def test_totals_with_a_slip_and_a_blank_part_are_both_flagged():
    sent = with_total(steady([800, 350]))
    sent[[2, 4], -1] *= [1, np.nan, 1000]
    assert mend(sent, PARTS)["flagged"][[2, 4], -1, -1].all()


@every_method
def test_the_only_unit_with_an_item_does_not_move_its_own_forecast(method):
    values = steady([1800, 0], months=22)
    values[0, -2:, 1] = 21, 22
    jumped = values.copy()
    jumped[0, -1, 1] = 500
    form = {"variables": {"loans": WHOLE, "borrowing": WHOLE}}
    calm, cells = (mend(each, form, method) for each in (values, jumped))
    assert cells["expected"][0, -1, 1] == pytest.approx(calm["expected"][0, -1, 1], rel=0.01)
    assert cells["flagged"][0, -1, 1]


def test_a_newcomer_with_two_returns_follows_its_peers_season():
    season = np.exp(0.45 * np.cos((np.arange(10) - 3) * np.pi / 6))
    true = (steady([200_000], units=30, months=10) * season[:, None]).round()
    sent = true.copy()
    sent[0, :3] = sent[0, 5:] = np.nan
    np.testing.assert_allclose(mend(sent, ALONE)["value"][0, 5:], true[0, 5:], rtol=0.1)


@every_method
def test_an_interval_is_of_the_order_of_the_series_own_moves_when_its_peers_never_move(method):
    rng = np.random.default_rng(3)
    steps = rng.normal(0, 0.002, (20, 24)) * (rng.random((20, 24)) < 0.05)
    customers = np.linspace(5000, 40000, 20)[:, None] * np.exp(steps.cumsum(axis=1))
    customers[0] = rng.choice([20000, 20500, 21500, 22000], 24)
    values = np.stack([customers, customers * rng.normal(13, 0.4, customers.shape)], axis=-1).round()
    values[0, -3:] = np.nan
    form = {"variables": {"customers": WHOLE | {"stock": True}, "litres": WHOLE | {"per": "customers"}}}
    cells = mend(values, form, method)
    width = cells["upper"][0, -3:] / cells["lower"][0, -3:]
    assert ((width > 1.03) & (width < 2)).all(), width


def harm_done(seed):
    """Damage one or two units of a random survey for a month or two. Gives the kinds of harm that follow."""
    rng = np.random.default_rng(seed)
    form = [PAIR, PARTS, {"variables": dict.fromkeys("abc", WHOLE)}][seed % 3]
    units, months = rng.choice([8, 15, 40]), rng.choice([10, 18])
    true = steady([4000, 2500, 900][: 3 if seed % 3 == 2 else 2], units, months, seed)
    true = (true * np.exp(0.1 * np.sin(np.arange(months) * np.pi / 6))[:, None]).round()
    true = with_total(true) if form is PARTS else true

    silent, *culprits = rng.permutation(units)[: rng.integers(2, 4)]
    spell = slice(months - 4, months - 4 + rng.integers(1, 3))
    sound = true.copy()
    sound[silent, spell.start :] = np.nan
    sound[culprits[0], spell.stop] = np.nan
    sent = sound.copy()
    for unit in culprits:
        items = slice(None) if rng.random() < 0.5 else rng.integers(true.shape[-1])
        sent[unit, spell, items] *= rng.choice([1e-3, 0.15, 6, 100, 1e3, 3e4, -1, 0])
    cells = mend(sent.round(), form)

    is_flagged = cells["flagged"].any(axis=-1)
    is_off = ~is_near(cells["value"], true, 1.25).all(axis=-1)
    is_right = (sent == true).all(axis=-1)
    harms = {
        "a wrong value has no flag": is_off & ~is_flagged,
        "a peer's estimate is spoiled": is_off[silent],
        "a right return is changed": is_right & (cells["value"] != true).any(axis=-1),
    }
    return [name for name, found in harms.items() if found.any()]


def test_damage_to_one_or_two_units_does_no_further_harm():
    found = {seed: harm_done(seed) for seed in range(12)}
    assert {seed: harms for seed, harms in found.items() if harms} == {}
