import numpy as np
import pandas as pd

from surveymend.engine.disaggregation import disaggregate
from surveymend.engine.disaggregation.options import parse_options
from surveymend.engine.disaggregation.panel import AnnualFigures, BenchmarkedPanel, FigureOutcome, Reason

EDITED = np.random.default_rng(0).uniform(50, 100, (3, 40, 2))


def benchmark(edited, rows, method="denton-cholette"):
    """`rows` are the series, variable, year from 1970, and value."""
    series, variable, year, value = np.array(rows).T
    figures = AnnualFigures(series, variable, 12 * year, 12 * year + 11, value.astype(float))
    return BenchmarkedPanel(edited, 0, (-1, 0), figures, parse_options(method, lower_bound=0))


def test_a_series_gets_what_disaggregate_gives_and_its_ratios_follow():
    panel = benchmark(EDITED, [(1, 0, 0, 1000), (1, 0, 2, 800)])
    months = pd.Series(EDITED[1, :, 0], pd.period_range("1970-01", periods=40, freq="M"))
    alone = disaggregate(pd.Series({1970: 1000, 1972: 800}), months, "denton-cholette")
    np.testing.assert_allclose(panel.values[1, :, 0], alone.values)
    np.testing.assert_allclose(panel.std_errors[1, :, 0], alone.std_errors)
    np.testing.assert_allclose(
        panel.values[1, :, 1] / panel.values[1, :, 0], EDITED[1, :, 1] / EDITED[1, :, 0]
    )
    np.testing.assert_array_equal(panel.values[[0, 2]], EDITED[[0, 2]])
    assert panel.reasons[1, ::12, 0].tolist() == [Reason.BENCHMARKED, Reason.EXTRAPOLATED] * 2
    assert (panel.reasons[1, :, 1] == Reason.FOLLOWS_RATIO).all()
    assert (panel.reasons[0] == Reason.NO_FIGURE).all()


def test_a_figure_that_cannot_be_applied_does_not_stop_the_others():
    edited = EDITED.copy()
    edited[0, 14], edited[1, :12] = np.nan, 0
    panel = benchmark(edited, [(0, 0, 0, 900), (0, 0, 1, 900), (0, 0, 3, 900), (1, 0, 0, 5), (1, 0, 1, 0)])
    applied, incomplete = FigureOutcome.APPLIED, FigureOutcome.INCOMPLETE
    assert panel.outcomes.tolist() == [applied, incomplete, incomplete, FigureOutcome.ALL_ZERO, applied]
    np.testing.assert_allclose(panel.after, [900, np.nan, np.nan, np.nan, 0], atol=1e-9)
    np.testing.assert_array_equal(np.isnan(panel.values), np.isnan(edited))
    assert np.nanmin(panel.values) == 0


def test_a_method_that_fails_leaves_the_series_as_edited():
    panel = benchmark(EDITED, [(0, 0, 0, 900)], "chow-lin")
    assert panel.outcomes.tolist() == [FigureOutcome.FAILED]
    assert "too short" in panel.notes[0]
    np.testing.assert_array_equal(panel.values, EDITED)
