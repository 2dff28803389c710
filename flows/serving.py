"""The monthly run as a scheduled deployment, served by this process."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import Self
from zoneinfo import ZoneInfo

from ..config.errors import InputError
from ..config.loading import load_survey
from ..config.production import check_cron, check_timezone
from ..tasks.store import Store, writing
from .session import check_server

_COMPARED = 60  # run times


@dataclass(frozen=True)
class Schedule:
    name: str
    survey: str
    store: Path
    inbox: Path
    cron: str
    timezone: str

    @classmethod
    def checked(
        cls, name: str, survey: str, store: Path, inbox: Path | None, cron: str | None, timezone: str | None
    ) -> Self:
        """Mistakes are found now, and not at the next run. What is None comes from the survey file."""
        definition = load_survey(survey)
        settings = definition.production
        if not name or set(name) & set("/%&><"):
            raise InputError(f'--name "{name}" cannot name a deployment. Leave out / % & > and <.')
        if inbox is None and settings.inbox:
            inbox = definition.beside(settings.inbox)
        if inbox is None:
            raise InputError("No inbox is named. Give --inbox FOLDER, or set `inbox` in [production].")
        if not inbox.is_dir():
            raise InputError(f"The inbox {inbox} is not a folder. Create it, or correct its name.")
        if not (found := Store.find(store)).exists:
            writing.check_place(found.path)
        return cls(
            name,
            str(Path(survey).absolute()) if Path(survey).is_file() else survey,
            found.path,
            inbox.absolute(),
            check_cron(cron or settings.schedule(definition.calendar)),
            check_timezone(timezone or settings.timezone),
        )

    def serve(self, on_ready: Callable[[list[str]], None]) -> None:
        """Register the deployment `run/NAME`, and carry out its runs one at a time until stopped."""
        from prefect.runner import Runner
        from prefect.schedules import Cron
        from prefect.settings import PREFECT_API_URL
        from prefect.types.entrypoint import EntrypointType

        from .monthly import run

        upcoming = next_runs(self.cron, self.timezone)
        if not PREFECT_API_URL.value():
            raise InputError(
                "A schedule needs a Prefect server that keeps running, and none is configured. Start one "
                "with `prefect server start`, and set PREFECT_API_URL=http://127.0.0.1:4200/api."
            )
        check_server()
        # The schedule stays on while this process is down, so a run that it missed is done when it is back.
        runner = Runner(name=self.name, limit=1, pause_on_shutdown=False)
        parameters = {"survey": self.survey, "store": str(self.store), "inbox": str(self.inbox)}
        runner.add_flow(
            run,
            name=self.name,
            schedule=Cron(self.cron, timezone=self.timezone),
            parameters=parameters | {"timezone": self.timezone},
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        on_ready(
            [
                f'Serving the deployment run/{self.name} on the schedule "{self.cron}", {self.timezone}.',
                f"The next runs are at {', '.join(f'{time:%Y-%m-%d %H:%M}' for time in upcoming)}.",
                f"It reads the new files in {self.inbox}. Ctrl-C stops it.",
                f"To run it now: prefect deployment run 'run/{self.name}' --param period=YYYY-MM",
            ]
        )
        with suppress(KeyboardInterrupt):
            asyncio.run(runner.start())


def next_runs(cron: str, timezone: str) -> list[datetime]:
    """As Prefect will schedule them. A schedule that it reads otherwise than cron does is refused."""
    from cronsim import CronSim
    from prefect.server.schemas.schedules import CronSchedule

    now = datetime.now(ZoneInfo("UTC")).replace(second=30)

    def by_prefect(zone: str, count: int) -> list[datetime]:
        return [*asyncio.run(CronSchedule(cron=cron, timezone=zone).get_dates(count, start=now))]

    with suppress(ValueError):
        if by_prefect("UTC", _COMPARED) == list(islice(CronSim(cron, now), _COMPARED)):
            return by_prefect(timezone, 3)
    raise InputError(
        f'Prefect cannot keep the schedule "{cron}", or reads it otherwise than cron does. '
        'Give five plain fields (minute, hour, day, month and weekday), as in "0 6 15 * *".'
    )
