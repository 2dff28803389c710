"""The paper's method, through the pipeline."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.api import VAR

from surveymend.data.paper_model import simulate_paper_model

UNROUNDED = {"heads": {}, "live": {"per": "heads"}, "carcass": {"per": "live"}}
CATTLE = {"live": [250, 550], "carcass": [0.5, 0.55]}
TABLE_8 = """OOO NOO -OO +OO ONO O-O O+O OON OO- OO+ ON- ON+ ONN N-- N-O
             N+O N++ NN- NNO NN+ --- --N -N- -NO -NN +++ ++N +N+ +NO +NN""".split()  # noqa: SIM905


def by_the_paper(values):
    """Section 2.2, written out: the logits, their differences, and the centred dummies."""
    heads, live, carcass = values.T
    low, high = 250 * 0.45, 550 * 0.62
    margin = (high - low) / 3000
    levels = np.column_stack(
        [
            np.r_[0, np.diff(np.log(heads))],
            np.log((live / heads + 0.1 - 250) / (550 - live / heads + 0.1)),
            np.log((carcass / heads + margin - low) / (high - carcass / heads + margin)),
        ]
    )
    dummies = np.eye(12)[np.arange(len(values)) % 12, :11] - 1 / 12
    return levels, np.diff(levels, axis=0)[1:], dummies[2:]


def test_fit_forecast_test_and_diagnostics_match_statsmodels(chain, herds, engine):
    truth = herds(3, 80)
    survey = chain(
        "paper",
        variables=UNROUNDED,
        model={"interventions": [{"name": "strike", "from": "2022-01", "to": "2022-03"}]},
    )
    out = engine(survey, truth)
    levels, differences, dummies = by_the_paper(truth[1])
    dummies = np.column_stack([dummies, np.isin(np.arange(2, 80), [24, 25, 26])])

    before = VAR(differences[:-1], exog=dummies[:-1]).fit(3, trend="n")
    step = before.forecast(differences[-4:-1], 1, exog_future=dummies[-1:])[0]
    growth, logit, _ = levels[-2] + step
    heads = truth[1, -2, 0] * np.exp(growth)
    live = heads * (550.1 * np.exp(logit) + 249.9) / (1 + np.exp(logit))
    np.testing.assert_allclose(out.expected[1, -1, :2], [heads, live], rtol=1e-9)
    gap = differences[-1] - step
    assert out.p_value[1, -1] == pytest.approx(
        stats.chi2.sf(gap @ np.linalg.solve(before.sigma_u, gap), 3), abs=1e-9
    )

    after = VAR(differences, exog=dummies).fit(3, trend="n")
    table = out.model.coefficients().values["coefficient"][1].reshape(3, -1)
    np.testing.assert_allclose(np.roll(table[:, :-3].T, 12, axis=0), after.params, atol=1e-9)
    np.testing.assert_allclose(table[:, -3:], after.sigma_u, atol=1e-10)
    checks = out.model.diagnostics()
    named = dict(zip(zip(*checks.labels.values(), strict=True), checks.values["statistic"][1], strict=True))
    assert named["live", "ljung_box"] == pytest.approx(acorr_ljungbox(after.resid[:, 1], [24]).iloc[0, 0])
    assert named["heads", "jarque_bera"] == pytest.approx(stats.jarque_bera(after.resid[:, 0]).statistic)
    assert named["live", "variate_difference 1"] == pytest.approx(differences[4:, 1].std(ddof=1))


def test_table_6(chain, engine):
    reported = np.array([[[376, 142880, 61296], [398, 159200, 73232], [379, 151600, 69736.0]]])
    out = engine(chain("paper", bounds=CATTLE), reported)
    assert out.value[0].tolist() == [[376, 142880, 71440], [398, 159200, 79600], [379, 151600, 75800]]
    assert out.reason[0, :, 2].tolist() == ["out_of_bounds:clipped"] * 3
    assert out.p_value.tolist() == [[0, 0, 0]]


def test_table_8(chain, herds, engine):
    assert len(set(TABLE_8)) == 30
    truth = np.repeat(herds(1, 72, noise=0.02), 30, axis=0)
    factor = np.array(
        [[{"O": 1, "N": np.nan, "-": 0.75, "+": 1.25}[mark] for mark in run] for run in TABLE_8]
    )
    reported = truth.copy()
    reported[:, -1] = (truth[:, -1] * factor).round()
    out = engine(chain("paper"), reported)
    value, status = out.value[:, -1], out.status[:, -1]
    assert out.spec.bounds(np.zeros(30, int)).hold(value).all()
    assert (value == reported[:, -1])[status == "reported"].all()
    assert set(out.reason[:, -1][np.isnan(factor)]) == {"missing:var"}
    honest = ((factor == 1) | np.isnan(factor)).all(axis=1)
    np.testing.assert_allclose(value[honest], truth[honest, -1], rtol=0.05)
    assert (out.p_value[honest, -1] > 0.01).all()
    ratio_is_wrong = np.nanmax(factor, axis=1) != np.nanmin(factor, axis=1)
    assert (out.p_value[ratio_is_wrong, -1] < 0.01).all()


def test_size_and_coverage_on_data_from_the_model(engine):
    survey, truth = simulate_paper_model(1500, 150, seed=1)
    reported = truth.copy()
    reported[:700, -1, 1:] = np.nan
    out = engine(survey, reported)
    assert 0.01 <= (out.p_value[700:, -1] < 0.01).mean() <= 0.05  # above 1%, as the parameters are estimated
    assert 0.9 <= ((out.lower <= truth) & (truth <= out.upper))[:700, -1, 1:].mean() <= 0.96


def test_each_fallback_is_named(chain, herds, engine):
    reported = herds(5, 72)
    reported[0, :50] = np.nan
    reported[1, -9:] = np.nan
    reported[2, :, 2] = reported[2, :, 1] / 2
    reported[3] *= np.random.default_rng(0).lognormal(0, 0.6, (72, 1))  # so that its collapse is believed
    reported[3, -4:-1] *= np.array([0.3, 0.03, 0.001])[:, None]
    reported[:, -1] = np.nan
    out = engine(
        chain("paper", variables=UNROUNDED, edit={"close_after": 12}),
        np.where(np.arange(5)[:, None, None] == 2, reported[..., :1] * [1, 400, 200], reported),
    )
    bases = ["short_history", "long_gap", "singular_var", "unstable_fit", "var"]
    assert out.reason[:, -1, 0].tolist() == [f"missing:{basis}" for basis in bases]
    assert out.value[2, -1, 1] / out.value[2, -1, 0] == pytest.approx(400, rel=1e-4)
