"""The `[production]` table: how the runs are operated."""

from datetime import UTC, datetime
from functools import cache
from typing import Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import Field, field_validator

from .calendar import Calendar
from .errors import InputError, did_you_mean
from .section import Section

_REGISTER_COLUMNS = ("unit", "group", "opened", "closed", "weight")
_CRONS = {
    "weekly": "0 6 * * 4",
    "monthly": "0 6 15 * *",
    "quarterly": "0 6 15 2,5,8,11 *",
    "annual": "0 6 15 6 *",
}


class Production(Section):
    """Paths are relative to the survey file."""

    revision_window: int = Field(default=3, ge=0)
    """How many periods before the one being run are still revised by late returns and overrides."""
    late_returns: Literal["replace", "merge"] = "replace"
    """A later return replaces the earlier one whole; under `merge`, its blanks keep the earlier values."""
    max_imputed_share: float = Field(default=0.4, ge=0, le=1)
    """The gate: the largest share of a period's cells that may be imputed or corrected."""
    require_ready: bool = False
    """Fail the run, once it is stored, unless the verdict is that it is ready to publish."""

    # BaseModel has an attribute called `register`.
    register_file: str | None = Field(default=None, alias="register")
    domains: tuple[str, ...] = ()
    """The register's columns that totals are broken down by."""
    overrides: str | None = None
    inbox: str | None = None
    """The folder that is read when a run is given no files."""

    cron: str = _CRONS["monthly"]
    timezone: str = "UTC"
    lag: int = Field(default=1, ge=0)
    """How many periods before its scheduled time a scheduled run's period lies."""

    workers: int | None = Field(default=None, ge=1)
    shard_size: int | None = Field(default=None, ge=1)
    dask: str | None = None
    """`local`, or a scheduler's address."""
    dask_timeout: float = Field(default=120, gt=0)
    """The seconds for which a run waits while the cluster has no worker."""

    def schedule(self, calendar: Calendar) -> str:
        return self.cron if "cron" in self.model_fields_set else _CRONS[calendar.frequency]

    def scheduled_period(self, calendar: Calendar, scheduled: datetime, timezone: str | None = None) -> int:
        """The period that a run scheduled for this moment is to process."""
        return calendar.period_of(scheduled.astimezone(ZoneInfo(timezone or self.timezone))) - self.lag

    @field_validator("domains", mode="before")
    @classmethod
    def _accept_one_name(cls, given: object) -> object:
        return (given,) if isinstance(given, str) else given

    @field_validator("domains")
    @classmethod
    def _check_domains(cls, domains: tuple[str, ...]) -> tuple[str, ...]:
        taken: list[str] = list(_REGISTER_COLUMNS)
        for name in domains:
            if name.casefold() in taken:
                raise ValueError(
                    f'the register has a column "{name}" already. Give each domain its own name.'
                )
            taken.append(name.casefold())
        return domains

    @field_validator("timezone")
    @classmethod
    def _check_timezone(cls, name: str) -> str:
        return check_timezone(name)

    @field_validator("cron")
    @classmethod
    def _check_cron(cls, cron: str) -> str:
        return check_cron(cron)

    @field_validator("dask")
    @classmethod
    def _check_dask(cls, where: str | None) -> str | None:
        if where not in (None, "local") and ":" not in where:
            raise ValueError(f'"{where}" is neither "local" nor an address such as "tcp://scheduler:8786".')
        return where


@cache  # listing the zones is slow, and every task loads the survey
def check_timezone(name: str) -> str:
    if name not in (known := available_timezones()):
        raise InputError(f'there is no time zone "{name}".{did_you_mean(name, sorted(known))}')
    return name


def check_cron(cron: str) -> str:
    from cronsim import CronSim, CronSimError

    try:
        next(CronSim(cron, datetime.now(UTC)))
    except (CronSimError, StopIteration):
        raise InputError(
            f'"{cron}" is not a cron schedule. Give minute, hour, day, month and weekday, as in "0 6 15 * *".'
        ) from None
    return cron
