"""The commands impute and evaluate."""

from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer()

Files = Annotated[list[str], typer.Argument(metavar="FILE…", help="Files, folders or globs of returns.")]
SurveyFile = Annotated[str, typer.Option("--survey", help="The survey file, or the preset `abattoirs`.")]


@app.command()
def impute(
    files: Files,
    survey_file: SurveyFile,
    target: Annotated[Path, typer.Option("--out", help="The cells table: .parquet, .csv or .xlsx.")],
    start: Annotated[
        str | None,
        typer.Option(
            "--from",
            metavar="YYYY-MM",
            help="Months from this one on see only their past; earlier ones are start-up history. "
            "Default: the last month.",
        ),
    ] = None,
    method: Annotated[
        str | None,
        typer.Option(
            help="pooled, paper, carry-forward, ratio-of-means or year-ago. Default: the survey file's."
        ),
    ] = None,
) -> None:
    """Edit and impute files of returns in one shot, with no store and no Prefect."""
    from ..config.loading import load_survey
    from ..config.months import parse_month
    from ..tasks.mend import mend_files
    from .console import out, print_notes, progress

    survey = load_survey(survey_file).with_method(method)
    first = None if start is None else parse_month(start, "--from")
    with progress() as show:
        counts, notes = mend_files(files, survey, target, first, show)
    print_notes(notes)
    out.print(
        f"{survey.name}, {survey.model.method} method: "
        + ", ".join(f"{n:,} {what}" for what, n in counts.items())
        + "."
    )
    out.print(f"The cells table is in {target}")
