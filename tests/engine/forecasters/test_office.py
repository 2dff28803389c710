import numpy as np
import pytest

UNROUNDED = {"heads": {}, "live": {"per": "heads"}, "carcass": {"per": "live"}}


@pytest.mark.parametrize(("method", "lag"), [("carry-forward", 1), ("ratio-of-means", 1), ("year-ago", 12)])
def test_office_methods_follow_their_definitions(chain, herds, engine, method, lag):
    truth = herds(12, 20)
    reported = truth.copy()
    reported[0, -1], reported[1, -1, 1:] = np.nan, np.nan
    out = engine(chain(method, variables=UNROUNDED), reported)
    matched = ~np.isnan(reported[:, -1])
    link = (truth[:, -1] * matched).sum(axis=0) / (truth[:, -1 - lag] * matched).sum(axis=0)
    guess = truth[:2, -1 - lag] * (1 if method == "carry-forward" else link)
    np.testing.assert_allclose(out.value[0, -1], guess[0])
    np.testing.assert_allclose(out.value[1, -1], guess[1] * truth[1, -1, 0] / guess[1, 0])
    assert out.reason[0, -1, 0] == "missing:" + method.replace("-", "_")


def test_a_wild_return_stays_out_of_the_link(chain, herds, engine):
    truth = herds(12, 20)
    without, beside = truth.copy(), truth.copy()
    without[:2, -1], beside[0, -1], beside[1, -1] = np.nan, np.nan, truth[1, -1] * 1000
    first, second = (engine(chain("ratio-of-means"), x).value[0, -1] for x in (without, beside))
    np.testing.assert_array_equal(first, second)
