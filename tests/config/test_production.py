from datetime import datetime

import pytest

from surveymend.config import InputError
from surveymend.config.calendar import MONTHLY
from surveymend.config.loading import parse_survey


def production(settings):
    return parse_survey(f'unit = "u"\nperiod = "p"\n[variables.x]\n[production]\n{settings}').production


@pytest.mark.parametrize(
    ("settings", "scheduled", "period"),
    [
        ("", "2024-05-15T06:00Z", "2024-04"),
        ("lag = 2", "2024-01-15T06:00Z", "2023-11"),
        ('timezone = "Pacific/Auckland"', "2024-04-30T18:00Z", "2024-04"),
        ('timezone = "America/Guatemala"', "2024-05-01T04:00Z", "2024-03"),
    ],
)
def test_the_period_comes_from_the_scheduled_time_in_its_zone(settings, scheduled, period):
    assert (
        MONTHLY.label(production(settings).scheduled_period(MONTHLY, datetime.fromisoformat(scheduled)))
        == period
    )


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ('timezone = "Europe/Madird"', 'Did you mean "Europe/Madrid"'),
        ('cron = "monthly"', "not a cron schedule"),
        ('cron = "0 6 31 2 *"', "not a cron schedule"),
        ("max_imputed_share = 40", "less than or equal to 1"),
        ('domains = ["Weight"]', "its own name"),
        ('dask = "yes"', 'neither "local" nor an address'),
        ('registr = "units.csv"', 'Did you mean "register"'),
    ],
)
def test_a_bad_setting_is_explained(settings, words):
    with pytest.raises(InputError, match=words):
        production(settings)
