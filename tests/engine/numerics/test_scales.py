import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime, minimize

from surveymend.engine.numerics.return_forecast import restricted
from surveymend.engine.numerics.scales import Scale
from surveymend.engine.numerics.tree import trees_of

CATTLE = np.array([[0, 250, 0.5]]), np.array([[np.inf, 550, 0.55]]), np.array([False, True, True])
LOGS = Scale.plain(trees_of((-1, 0, 1)), np.zeros(3, bool), 1)
SCALES = [LOGS, LOGS.widened(*CATTLE, 1.25), LOGS.as_in_the_paper(*CATTLE)]


@pytest.mark.parametrize("scale", SCALES)
@given(st.floats(1, 1e6), st.floats(250, 550), st.floats(0.5, 0.55))
def test_transforms_invert(scale, heads, weight, meat):
    values = np.cumprod([[heads, weight, meat]], axis=1)
    np.testing.assert_allclose(scale.backward(scale.forward(values)), values, rtol=1e-9)


def test_differences_equal_those_of_the_papers_logit():
    weights = np.array([250, 400, 549.0])
    published = np.log((weights + 0.1 - 250) / (550 - weights + 0.1))
    ours = LOGS.as_in_the_paper(*CATTLE).forward(
        np.stack([np.ones(3), weights, weights / 2], axis=1)[:, None]
    )[:, 0, 1]
    np.testing.assert_allclose(np.diff(ours), np.diff(published))


@pytest.mark.parametrize("scale", SCALES)
def test_jacobian_matches_finite_differences(scale):
    z = scale.forward(np.array([[100, 41000, 21500.0]]))
    numeric = approx_fprime(z[0], lambda point: scale.log_values(point[None])[0], 1e-7)
    np.testing.assert_allclose(scale.jacobian(z)[0], numeric, atol=1e-5)


@pytest.mark.parametrize("known", [[np.nan, 52000, 27000], [np.nan, np.nan, 27000], [100, np.nan, 27000]])
@pytest.mark.parametrize("scale", SCALES)
def test_nonlinear_restrictions_give_the_constrained_mode(scale, known):
    known = np.array(known)
    mean, given = scale.forward(np.array([[100, 41000, 21500.0]])), ~np.isnan(known)
    covariance = np.array([[0.02, 0.005, 0.004], [0.005, 0.09, 0.05], [0.004, 0.05, 0.08]])
    best = minimize(
        lambda z: (z - mean[0]) @ np.linalg.solve(covariance, z - mean[0]),
        mean[0],
        constraints={"type": "eq", "fun": lambda z: (scale.log_values(z[None])[0] - np.log(known))[given]},
        tol=1e-12,
    )
    done = restricted(scale, mean, covariance[None], known[None])
    np.testing.assert_allclose(scale.backward(done.mean)[0, given], known[given], rtol=1e-7)
    np.testing.assert_allclose(scale.backward(done.mean), scale.backward(best.x[None]), rtol=1e-4)
    assert (done.standardized**2).sum() == pytest.approx(best.fun, rel=1e-3)
