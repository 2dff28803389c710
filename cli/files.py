"""The commands init and check."""

from pathlib import Path
from typing import Annotated

import typer

from .options import Files, SurveyFile


def init(
    files: Files,
    target: Annotated[Path, typer.Option("--out", help="The survey file to write.")] = Path("survey.toml"),
    unit: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="The unit's column; repeat it for a longer key."),
    ] = None,
    group: Annotated[str | None, typer.Option(metavar="COLUMN", help="The group's column.")] = None,
    period: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="The period's column, or twice: year, then period."),
    ] = None,
    variable: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="A variable; repeat it for each, the base first."),
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--input", metavar="KEY=VALUE", help="A setting of the input table, such as dash=zero."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the survey file if it exists.")] = False,
) -> None:
    """Draft a commented survey file from files of returns. Columns that are not named are worked out."""
    from ..tasks.in_memory.trial import draft_and_try
    from ..tasks.ingest.drafting import Roles
    from .console import out, print_notes, progress

    given = Roles(tuple(unit or ()), group, tuple(period or ()), tuple(variable or ()))
    with progress() as show:
        summary, notes = draft_and_try(files, target, given, settings or (), force, show)
    print_notes(notes)
    out.print(summary)
    out.print(f"The draft is in {target}. Read its variables and rules, then try it with `surveymend check`.")


def check(files: Files, survey_file: SurveyFile) -> None:
    """Read files of returns without running anything, and list every problem in them."""
    from ..tasks.ingest.check import check_files
    from .console import out, print_notes

    found = check_files(files, survey_file)
    out.print(found.summary)
    out.print(found.variables.to_string(float_format="{:.10g}".format, na_rep=""))
    if len(found.rules):
        out.print(found.rules.to_string())
    print_notes(found.notes)
    out.print("No problem in the returns stops a run.")
