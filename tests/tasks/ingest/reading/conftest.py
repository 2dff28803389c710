import numpy as np
import pytest

from surveymend.config.calendar import MONTHLY
from surveymend.config.loading import parse_survey
from surveymend.tasks.ingest.returns import read_returns

TOP = 'unit = "unit"\ngroup = "species"\nperiod = "month"'
VARIABLES = '[variables.heads]\n[variables.kg]\nper = "heads"'


@pytest.fixture(scope="session")
def survey():
    def make(settings="", top=TOP, variables=VARIABLES):
        return parse_survey(f"{top}\n{variables}\n[input]\n{settings}")

    return make


@pytest.fixture(scope="session")
def rows():
    """Returns as tuples of unit, group, month and values, with None for what is missing."""

    def unpack(returns):
        keys = [
            (unit, group if isinstance(group, str) else None) for unit, group in returns.series.to_numpy()
        ]
        return [
            (*keys[series], MONTHLY.label(month), *(None if np.isnan(v) else v for v in values.tolist()))
            for series, month, values in zip(
                returns.row_series, returns.row_period, returns.values, strict=True
            )
        ]

    return unpack


@pytest.fixture
def save(tmp_path):
    def write(content, name="returns.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def read(save, survey):
    return lambda content, *settings, **parts: read_returns([save(content)], survey(*settings, **parts))
