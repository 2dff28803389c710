"""The batched VAR and its diagnostics, against statsmodels and scipy."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.api import VAR

from surveymend.config.calendar import MONTHLY
from surveymend.engine.forecasters import diagnostics
from surveymend.engine.numerics.autoregression import deterministic_terms, fit_var, regression_rows

TERMS = deterministic_terms(MONTHLY, np.arange(100), True, [range(40, 46)])


@pytest.fixture(scope="module")
def series():
    noise = np.random.default_rng(0).standard_t(6, (4, 101, 3))
    return noise[:, 1:] + 0.4 * noise[:, :-1, ::-1]


@pytest.mark.parametrize("order", [1, 3])
def test_fit_matches_statsmodels(series, order):
    fit = fit_var(series, order, TERMS)
    for one, coefficients, covariance in zip(series, fit.coefficients, fit.covariance, strict=True):
        reference = VAR(one, exog=TERMS).fit(order, trend="n")
        np.testing.assert_allclose(np.roll(coefficients, 12, axis=0), reference.params, atol=1e-10)
        np.testing.assert_allclose(covariance, reference.sigma_u, atol=1e-10)


def test_a_constant_or_repeated_variable_does_not_stop_the_batch(series):
    odd = series.copy()
    odd[0, :, 1], odd[1, :, 2] = 0, odd[1, :, 1]
    fit = fit_var(odd, 2, TERMS)
    assert np.abs(fit.coefficients).max() < 5
    np.testing.assert_array_equal(fit.coefficients[2:], fit_var(series, 2, TERMS).coefficients[2:])


def test_residual_checks(series):
    box, normal = diagnostics.ljung_box(series, 3), diagnostics.jarque_bera(series)
    reference = acorr_ljungbox(series[1, :, 2], lags=[24], model_df=3).iloc[0]
    np.testing.assert_allclose([box.statistic[1, 2], box.p_value[1, 2]], reference)
    np.testing.assert_allclose([normal.statistic, normal.p_value], stats.jarque_bera(series, axis=1))
    for degree, check in enumerate(diagnostics.variate_differences(series)):
        np.testing.assert_allclose(check.statistic, np.diff(series, degree, axis=1).std(axis=1, ddof=1))


def test_block_f_and_adjusted_r2(series):
    rows = regression_rows(series, 2, np.column_stack([TERMS, np.ones(100)]))
    (test,) = diagnostics.block_f(rows.mT @ rows, np.full(4, 98.0), 3, [[1, 4]])
    reference = sm.OLS(rows[0, :, -1], rows[0, :, :-3]).fit()
    expected = reference.f_test(np.eye(19)[[1, 4]])
    np.testing.assert_allclose([test.statistic[0, 2], test.p_value[0, 2]], [expected.fvalue, expected.pvalue])
    r2 = diagnostics.adjusted_r2(
        rows[:1, :, -1:], reference.resid[None, :, None], np.array([reference.df_resid])
    )
    assert r2.statistic[0, 0] == pytest.approx(reference.rsquared_adj)


def test_order_tests(series):
    tests = diagnostics.order_tests(series, TERMS, np.ones((4, 100), bool))
    short, long = (VAR(series[0, 5 - p :], exog=TERMS[5 - p :]).fit(p, trend="n") for p in (2, 3))
    statistic = 2 * (long.llf - short.llf) * long.df_resid / long.nobs
    assert tests[3].statistic[0, 0] == pytest.approx(statistic)
    assert tests[3].p_value[0, 0] == pytest.approx(stats.chi2.sf(statistic, 9))
