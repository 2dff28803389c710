"""Series 0 stops in month 20, and the last series begins then."""

import numpy as np
import pytest


@pytest.fixture
def moving(herds):
    def make(size=1):
        truth = herds(8, 28, noise=0.02)
        truth[0] *= 5
        reported = np.concatenate([truth, (truth[:1] * size).round()])
        reported[0, 20:], reported[-1, :20] = np.nan, np.nan
        return truth, reported

    return make


ONE_UNIT = {"unit": np.array([*range(8), 0]), "group": np.array([0] * 8 + [1])}


@pytest.mark.parametrize("method", ["pooled", "carry-forward"])
def test_a_unit_that_goes_on_in_another_group_is_counted_once(chain, engine, moving, method):
    truth, reported = moving()
    out = engine(chain(method), reported, **ONE_UNIT)
    np.testing.assert_array_equal(np.nansum(out.value, axis=0), truth.sum(axis=0))
    assert out.reason[-1, 20, 0] == "changed_group" and out.flagged[-1, 20].all()


def test_a_unit_may_add_a_group(chain, engine, moving):
    truth, reported = moving()
    reported[0] = truth[0]
    reported[0, 24] = np.nan
    out = engine(chain(), reported, **ONE_UNIT)
    assert out.reason[0, 24, 0] == "missing:pooled" and not out.flagged[-1, 20].any()


def test_a_new_group_of_another_size_is_flagged_and_the_old_still_imputed(chain, engine, moving):
    out = engine(chain(), moving(size=0.2)[1], **ONE_UNIT)
    assert set(out.reason[0, 20:26, 0]) == {"likely_recode:pooled"} and out.flagged[-1, 20].all()


@pytest.mark.parametrize(("size", "flagged"), [(1, True), (0.2, False)])
def test_a_like_series_under_a_new_code_is_flagged_across_shards(chain, engine, moving, size, flagged):
    out = engine(chain(), moving(size)[1], shards=[4], spans=[22])
    assert (out.reason[-1, 20, 0] == "likely_recode") == flagged
    assert out.flagged[0, 20:26].all() == flagged and (out.status[0, 20:26] == "imputed").all()
