import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter


@pytest.fixture(scope="session")
def simulate():
    """Gives annual sums, an indicator, and the true series, whose errors have the polynomial `ar`."""

    def simulate(years=10, frequency="Q", ar=(1, -0.8), seed=0):
        random = np.random.default_rng(seed)
        index = pd.period_range("1920", f"{1919 + years}-12", freq=frequency)
        indicator = pd.Series(300 + np.cumsum(random.normal(0.5, 3, len(index))), index, name="x")
        truth = 20 + indicator + lfilter([1], ar, random.normal(size=len(index)))
        return truth.groupby(index.asfreq("Y")).sum().rename("y"), indicator, truth

    return simulate
