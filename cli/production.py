"""The commands demo, run, backfill, retract, serve, runs and rebuild."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from .options import StoreFolder, SurveyFile, Workers

if TYPE_CHECKING:
    from ..tasks.ingest.request import Request
    from ..tasks.publish.summary import RunSummary


FilesOrInbox = Annotated[
    list[str] | None,
    typer.Argument(
        help="Returns: files, folders or globs. With none, the survey's inbox is read, if it has one.",
        show_default=False,
    ),
]
Overrides = Annotated[
    list[Path] | None,
    typer.Option(help="Analysts' overrides, such as a filled-in review list. They persist."),
]
Register = Annotated[Path | None, typer.Option(help="The unit register. It persists until another is given.")]
Reopen = Annotated[
    str | None, typer.Option(metavar="PERIOD", help="Let frozen periods be revised, from this one on.")
]
Force = Annotated[bool, typer.Option("--force", help="Publish even if the imputed share is over the limit.")]
AcceptSurvey = Annotated[
    bool, typer.Option("--accept-survey", help="Apply a changed survey file to the open periods.")
]
RegisterFrom = Annotated[
    str | None,
    typer.Option(metavar="PERIOD", help="The register holds from this period on, as the whole survey."),
]
AcceptTotals = Annotated[
    str | None,
    typer.Option(metavar="WHY", help="The totals have been checked and are right, for this reason."),
]
DryRun = Annotated[
    bool, typer.Option("--dry-run", help="Show what would change and the verdict; write nothing.")
]


def demo(
    folder: Annotated[Path, typer.Option("--dir", help="Where the demo's files and its store go.")] = Path(
        "demo"
    ),
    survey: Annotated[
        Literal["abattoirs", "business"],
        typer.Option(help="Monthly abattoirs, or firms' quarterly accounts."),
    ] = "abattoirs",
) -> None:
    """Run a period of a simulated survey, from its files to its report."""
    from ..data import abattoirs, business
    from ..tasks.ingest.request import Request
    from .console import out

    _check_demo_folder(folder)
    files = (abattoirs if survey == "abattoirs" else business).write_demo(folder)
    out.print(
        f"Wrote a simulated survey of {'abattoirs' if survey == 'abattoirs' else 'firms'}, with gaps and "
        f"errors, to {folder}."
    )
    store = folder / "store"
    _carry_out(Request(files.survey, store, files.last, [files.returns]))
    out.print(f"The true values are in {files.truth}. For the units to ring first, try:")
    out.print(f"  surveymend review --store {store}")


def run(
    survey: SurveyFile,
    store: StoreFolder,
    period: Annotated[str, typer.Option(metavar="PERIOD", help="The period to publish.")],
    files: FilesOrInbox = None,
    overrides: Overrides = None,
    register: Register = None,
    reopen: Reopen = None,
    force: Force = False,
    accept_survey: AcceptSurvey = False,
    workers: Workers = None,
    register_from: RegisterFrom = None,
    accept_totals: AcceptTotals = None,
    dry_run: DryRun = False,
) -> None:
    """Edit, impute and publish one period, and revise the open periods that late returns bear on."""
    from ..tasks.ingest.request import Request

    _carry_out(
        Request(
            survey,
            store,
            period,
            files or (),
            overrides=overrides or (),
            register=register,
            reopen=reopen,
            force=force,
            accept_survey=accept_survey,
            workers=workers,
            register_from=register_from,
            accept_totals=accept_totals,
            dry_run=dry_run,
        )
    )


def backfill(
    survey: SurveyFile,
    store: StoreFolder,
    first: Annotated[str, typer.Option("--from", metavar="PERIOD", help="The first period to publish.")],
    last: Annotated[str, typer.Option("--to", metavar="PERIOD", help="The last one.")],
    files: FilesOrInbox = None,
    overrides: Overrides = None,
    register: Register = None,
    reopen: Reopen = None,
    force: Force = False,
    accept_survey: AcceptSurvey = False,
    workers: Workers = None,
    register_from: RegisterFrom = None,
    accept_totals: AcceptTotals = None,
    dry_run: DryRun = False,
) -> None:
    """Publish a range of periods as single runs would. Give it again to resume."""
    from ..tasks.ingest.request import Request

    _carry_out(
        Request(
            survey,
            store,
            last,
            files or (),
            first=first,
            overrides=overrides or (),
            register=register,
            reopen=reopen,
            force=force,
            accept_survey=accept_survey,
            workers=workers,
            register_from=register_from,
            accept_totals=accept_totals,
            dry_run=dry_run,
        )
    )


def retract(
    survey: SurveyFile,
    store: StoreFolder,
    run: Annotated[int, typer.Option(help="The run whose input to take back; `runs` lists them.")],
    who: Annotated[str, typer.Option(help="Who decided, for the audit trail.")],
    why: Annotated[str, typer.Option(help="The reason, for the audit trail.")],
    file: Annotated[str | None, typer.Option(help="Only this one of the run's files.")] = None,
    accept_survey: AcceptSurvey = False,
    workers: Workers = None,
    dry_run: DryRun = False,
) -> None:
    """Publish a new vintage, as if a run's input had never come. Earlier vintages stay as they were."""
    from ..tasks.ingest.request import Retract
    from ..tasks.ingest.retraction import retraction_request

    request = retraction_request(survey, store, Retract(run, who, why, file), accept_survey, workers)
    _carry_out(replace(request, dry_run=dry_run))


def serve(
    survey: SurveyFile,
    store: StoreFolder,
    inbox: Annotated[Path | None, typer.Option(help="The folder where returns arrive.")] = None,
    cron: Annotated[str | None, typer.Option(help='When to run, such as "0 6 15 * *".')] = None,
    timezone: Annotated[str | None, typer.Option(help="The schedule's zone, such as Europe/Madrid.")] = None,
    name: Annotated[str, typer.Option(help="The deployment's name: one for each survey.")] = "monthly",
) -> None:
    """Run every period on a schedule, as a Prefect deployment. Unset flags come from the survey file."""
    from ..flows.serving import Schedule
    from .console import out

    schedule = Schedule.checked(name, survey, store, inbox, cron, timezone)
    schedule.serve(on_ready=lambda lines: out.print("\n".join(lines)))


def runs(store: StoreFolder) -> None:
    """List the store's runs. Each is a vintage that `export` can give."""
    from ..tasks.store import Store
    from .console import say

    say(*(each.line() for each in Store.open(store).runs()))


def rebuild(store: StoreFolder) -> None:
    """Make survey.duckdb afresh from the store's Parquet files."""
    from ..tasks.store import layout, writing
    from .console import out, print_notes

    if notes := writing.rebuild(store):
        print_notes(notes)
        raise typer.Exit(1)
    out.print(f"Rebuilt {store / layout.DATABASE}.")


def _check_demo_folder(folder: Path) -> None:
    """The demo's files have common names, and must not take the place of a real survey's."""
    from ..config.errors import InputError
    from ..tasks.tables.files import check_target

    check_target(folder / "returns.csv")
    names = ("survey.toml", "returns.csv", "register.csv", "truth.csv", "store")
    taken = [name for name in names if (folder / name).exists()]
    if taken and not (taken[0] == names[0] and b"(simulated)" in (folder / names[0]).read_bytes()):
        raise InputError(f'{folder} has a "{taken[0]}" that is not the demo\'s. Give --dir a new folder.')


def _carry_out(request: "Request") -> None:
    from ..tasks.publish.summary import NotReadyError
    from .console import out

    try:
        summary = _tried_out(request) if request.dry_run else _published(request)
        summary.insist_on_ready()
    except NotReadyError as error:
        out.print("\n".join(error.summary.lines() if error.summary else []))
        raise
    out.print("\n".join(summary.lines()))


def _tried_out(request: "Request") -> "RunSummary":
    from ..flows.stages import try_out
    from .console import progress

    with progress() as show:
        return try_out(request, show)


def _published(request: "Request") -> "RunSummary":
    from ..flows.session import prefect_session, server_on_standby
    from .console import progress

    with server_on_standby() as standby, progress() as show:
        show("Reading and checking the input", 0, 0)
        if summary := _settled_without_a_flow(request):
            return summary
        with prefect_session(lambda activity: show(activity, 0, 0), standby):
            from ..flows.monthly import start
            from ..flows.terminal import attended

            with attended(show):
                return start(request)


def _settled_without_a_flow(request: "Request") -> "RunSummary | None":
    """Refuse bad input at once, and sum up a request that changes nothing: neither needs a server."""
    from ..tasks.ingest.job import open_job
    from ..tasks.publish.summary import report

    with open_job(request) as job:
        return None if job.steps else report(job)
