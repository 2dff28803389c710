import numpy as np
import pytest

from surveymend.config.loading import load_survey
from surveymend.tasks.in_memory.trial import draft_and_try
from surveymend.tasks.ingest.drafting import Roles
from surveymend.tasks.ingest.returns import read_returns


def _cells(returns, survey):
    """By unit, any group, period and, if there are several, variable."""
    keys = [[part for part in key if isinstance(part, str)] for key in returns.series.to_numpy()]
    names = [[each.column or name] * (len(survey.variables) > 1) for name, each in survey.variables.items()]
    return {
        (*keys[series], survey.calendar.label(period), *name): value
        for series, period, values in zip(returns.row_series, returns.row_period, returns.values, strict=True)
        for name, value in zip(names, values.tolist(), strict=True)
        if not np.isnan(value)
    }


@pytest.fixture
def drafted(tmp_path):
    """Reads text or a file by the survey file that `init` drafts for it."""

    def read(content, name="returns.csv", roles=None, settings=()):
        path = tmp_path / name if isinstance(content, str) else content
        if isinstance(content, str):
            path.write_text(content, "utf-8")
        read.summary, read.notes = draft_and_try(
            [path], tmp_path / "survey.toml", roles or Roles(), settings, force=True
        )
        read.survey = load_survey(tmp_path / "survey.toml")
        return _cells(read_returns([path], read.survey), read.survey)

    return read


@pytest.fixture
def cells_of():
    return _cells
