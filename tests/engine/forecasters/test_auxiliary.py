"""What auxiliary data gain, and what harm wrong ones can do. All data are simulated."""

import numpy as np
import pytest

from surveymend.config import Survey

SHAPE = (80, 36)
KINDS = {"chain": {"sales": {}, "costs": {"per": "sales"}}, "questionnaire": {"sales": {}, "costs": {}}}


def survey(kind, auxiliary=True, method="pooled"):
    variables = KINDS[kind] | ({"tax": {"auxiliary": True}} if auxiliary else {})
    return Survey.model_validate({"unit": "u", "period": "p", "variables": variables}).with_method(method)


def walk(rng):
    return rng.normal(9, 1, (SHAPE[0], 1)) + rng.normal(0, 0.03, SHAPE).cumsum(1) + rng.normal(0, 0.08, SHAPE)


@pytest.fixture(scope="module")
def firms():
    """The truth, what is hidden of it, and a good and a useless auxiliary variable."""
    rng = np.random.default_rng(0)
    sales = walk(rng)
    truth = np.exp(np.stack([sales, sales - 0.3 + rng.normal(0, 0.02, SHAPE)], axis=-1))
    good = sales + rng.normal(0, 0.3, (SHAPE[0], 1)) + rng.normal(0, 0.02, SHAPE)
    hidden = (rng.random(SHAPE) < 0.2) & (np.arange(SHAPE[1]) >= 18)
    return truth, hidden, np.exp(good)[..., None], np.exp(walk(rng))[..., None]


@pytest.mark.parametrize("kind", KINDS)
def test_a_good_one_gains_a_third_and_a_useless_one_costs_nothing(engine, firms, kind):
    truth, hidden, good, useless = firms
    sent = np.where(hidden[..., None], np.nan, truth)
    without = engine(survey(kind, False), sent)
    with_good, with_useless = (engine(survey(kind), sent, auxiliary=each) for each in (good, useless))
    errors = [np.abs(np.log(out.value / truth))[hidden].mean() for out in (without, with_good, with_useless)]
    assert errors[1] < errors[0] * 2 / 3 and errors[2] < errors[0] * 1.02
    assert 0.92 < ((with_good.lower <= truth) & (truth <= with_good.upper))[hidden].mean() < 0.995
    assert (with_good.reason[hidden] == "missing:auxiliary").mean() > 0.95


@pytest.mark.parametrize("kind", KINDS)
def test_it_sharpens_the_test_and_bears_out_a_real_move(engine, firms, kind):
    truth, _, good, _ = firms
    sent, tax = truth.copy(), good.copy()
    sent[:10, -1] *= 1.25
    sent[10:14, -1], tax[10:14, -1] = sent[10:14, -1] * 2, tax[10:14, -1] * 2
    informed, plain = engine(survey(kind), sent, auxiliary=tax), engine(survey(kind, False), sent)
    assert informed.flagged[:10, -1].any(axis=-1).sum() >= 8 > 4 >= plain.flagged[:10, -1].any(axis=-1).sum()
    assert (
        informed.flagged[10:14, -1].any(axis=-1).sum() <= 1 < 3 <= plain.flagged[10:14, -1].any(axis=-1).sum()
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("factor", [1000, 0.001, 0, -1])
def test_a_wrong_one_is_not_used_and_is_pointed_out(engine, firms, kind, factor):
    truth, _, good, _ = firms
    sent, tax = truth.copy(), good.copy()
    sent[0, -1], sent[1, -1] = np.nan, np.nan
    tax[0, -1], tax[1, -2], tax[2, -1] = tax[0, -1] * factor, tax[1, -2] * factor, tax[2, -1] * factor
    out = engine(survey(kind), sent, auxiliary=tax)
    assert out.reason[0, -1, 0] == "auxiliary_far_off:pooled" and out.flagged[0, -1, 0]
    np.testing.assert_allclose(out.value[0, -1], truth[0, -1], rtol=0.4)
    np.testing.assert_allclose(out.value[1, -1], truth[1, -1], rtol=0.1)  # last period's does not linger
    assert (out.status[1:3, -2] == "reported").all() and (out.status[2, -1] == "reported").all()


def test_no_auxiliary_value_has_a_sound_return_changed(engine, firms):
    truth, _, good, _ = firms
    tax = good.copy()
    tax[:, -1, 0] *= np.geomspace(1e-3, 1e3, SHAPE[0])
    assert (engine(survey("chain"), truth, auxiliary=tax).value == truth).all()


@pytest.mark.parametrize(
    ("kind", "method"), [*((kind, "pooled") for kind in KINDS), ("chain", "ons-ratio-of-means")]
)
def test_shards_and_spans_change_no_bit(engine, firms, kind, method):
    truth, hidden, good, _ = (array[:20] for array in firms)
    sent, tax = np.where(hidden[..., None], np.nan, truth), np.where(hidden[::-1, :, None], np.nan, good)
    sent[3, :12] = np.nan
    whole, pieces = (
        engine(
            survey(kind, method=method), sent, auxiliary=tax, history=12, received=hidden | True, **cuts
        ).arrays
        for cuts in ({}, {"shards": [1, 7], "spans": [12, 25]})
    )
    for name, array in whole.items():
        np.testing.assert_array_equal(pieces[name], array, err_msg=name)
