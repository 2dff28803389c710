"""Values for units that have never answered. All data are simulated."""

import numpy as np
import pytest

from surveymend.config import Survey

ON = {"model": {"construction": True, "method": "carry-forward"}}


def run(engine, survey, sent, **more):
    return engine(survey, sent, due=np.ones(sent.shape[:2], bool), **more)


@pytest.mark.parametrize("has_size", [True, False])
def test_intervals_cover_and_totals_are_not_biased(engine, chain, herds, has_size):
    truth = herds(900, 6)
    size = truth[:, :1, 0] * np.random.default_rng(1).lognormal(-3, 0.3, (900, 1)) * np.ones(6)
    sent, hidden = truth.copy(), np.arange(900) % 2 == 0
    sent[hidden] = np.nan
    out = run(engine, chain(None, **ON), sent, **({"size": size} if has_size else {}))
    assert set(out.reason[hidden].ravel()) == {
        f"never_answered:constructed_from_{'size' if has_size else 'group'}"
    }
    assert 0.92 < ((out.lower <= truth) & (truth <= out.upper))[hidden].mean() < 0.98
    assert out.value[hidden].sum() == pytest.approx(truth[hidden].sum(), rel=0.04 if has_size else 0.1)
    assert out.spec.bounds(np.zeros(450, int)).hold(out.value[hidden, -1]).all()


def test_it_is_the_ratio_of_the_sums_without_a_slip(engine, chain, herds):
    sent = herds(12, 1)
    size = sent[..., 0] * np.linspace(0.8, 1.2, 12)[:, None]
    sent[0], sent[1] = np.nan, sent[1] * 1000
    out = run(engine, chain(None, **ON), sent, size=size)
    np.testing.assert_array_equal(out.value[0], (size[0] * sent[2:].sum(axis=0) / size[2:].sum()).round())


def test_it_is_off_unless_asked_for_and_needs_a_basis(engine, chain, herds):
    sent, group = herds(12, 3), np.arange(12) // 10
    sent[[0, 11]] = np.nan
    assert set(run(engine, chain(), sent).status[0].ravel()) == {"unresolved"}
    out = run(engine, chain(None, **ON), sent, group=group)
    assert out.status[[0, 11], -1, 0].tolist() == ["imputed", "unresolved"] and out.present[11].all()
    in_a_class = chain(None, model=ON["model"] | {"parent_class": 1})
    assert run(engine, in_a_class, sent, group=group).status[11, -1, 0] == "imputed"


def test_an_analysts_value_or_a_first_return_takes_over(engine, chain, herds):
    sent, overrides = herds(12, 14), np.full((12, 14, 3), np.nan)
    sent[0], sent[1, :3], overrides[0, 2] = np.nan, np.nan, (10, 4000, 2100)
    out = run(engine, chain(None, **ON), sent, overrides=overrides)
    assert out.status[0, :4, 0].tolist() == ["imputed", "imputed", "overridden", "imputed"]
    assert (out.value[0, 2:, 0] == 10).all()  # it stays open for as long as it is due
    assert out.status[1, 3, 0] == "reported" and not out.flagged[1, 3].any()


def test_sums_signs_and_zeros_are_kept(engine):
    variables = {
        "a": {"decimals": 0},
        "b": {"decimals": 0},
        "rest": {"decimals": 0, "negative": True},
        "none": {},
    }
    survey = Survey.model_validate(
        {"unit": "u", "period": "p", "variables": variables, "rules": {"r": "rest = a - b"}} | ON
    )
    a, b = np.random.default_rng(2).lognormal(6, 0.5, (2, 60, 2)).round()
    sent = np.stack([a, b, a - b, 0 * a], axis=-1)
    sent[0] = np.nan
    out = run(engine, survey, sent)
    a, b, rest, none = out.value[0, -1]
    assert a > 0 and rest == a - b and none == 0
    assert out.lower[0, -1, 2] < -300 and out.upper[0, -1, 2] > 300 and out.lower[0, -1, 0] > 0
