"""The commands impute and evaluate."""

from pathlib import Path
from typing import Annotated

import typer

from .options import Files, SurveyFile

_IMPUTATION = """Imputation, with 5% of returns hidden whole and 5% in part
  log_error   mean absolute log error: 0.05 is about 5%
  size_error  absolute error over the true total, so that large units count most
  bias        signed error over the true total
  coverage    truths inside the 95% interval
  alarms      returns whose remaining values fail the test"""
_EDITING = """Editing, with a unit slip in 2% of returns and a 25% error in another 2%
  false_alarms    untouched returns that fail the test
  clean_changed   untouched values that were altered
  errors_flagged  25% errors whose return fails the test
  slips_undone    slips that were restored exactly"""
_LASTING = """Misreporting that lasts three to six periods, in 12% of the series
  silent     wrong returns that are published unchanged and unflagged
  corrected  those that were changed
  log_error  mean absolute log error of what is published for them"""


def impute(
    files: Files,
    survey_file: SurveyFile,
    target: Annotated[Path, typer.Option("--out", help="The cells table: .parquet, .csv or .xlsx.")],
    start: Annotated[
        str | None,
        typer.Option(
            "--from",
            metavar="PERIOD",
            help="Periods from this one on see only their past; earlier ones are start-up history. "
            "Default: the last period.",
        ),
    ] = None,
    method: Annotated[
        str | None,
        typer.Option(
            help="pooled, paper, carry-forward, ratio-of-means, year-ago, ons-ratio-of-means or "
            "ons-mean-of-ratios. Default: the survey file's."
        ),
    ] = None,
) -> None:
    """Edit and impute files of returns in one shot, with no store and no Prefect."""
    from ..config.loading import load_survey
    from ..tasks.work.processes import helpers_for, tune_memory
    from .console import out, print_notes, progress

    survey = load_survey(survey_file).with_method(method)
    first = None if start is None else survey.calendar.parse(start, "--from")
    tune_memory()
    with helpers_for(survey, files) as helpers, progress() as show:
        from ..tasks.in_memory.imputation import impute_files

        summary = impute_files(files, survey, target, first, show, helpers)
    print_notes(summary.notes)
    out.print(
        f"{survey.name}, {survey.model.method} method: "
        + ", ".join(f"{n:,} {what}" for what, n in summary.counts.items())
        + "."
    )
    out.print(f"The cells table is in {target}")
    out.print("\n".join(summary.corrections))


def evaluate(
    files: Files,
    survey_file: SurveyFile,
    method: Annotated[
        list[str] | None, typer.Option(help="A method to score; repeat it for several. Default: all.")
    ] = None,
    months: Annotated[int, typer.Option(min=1, help="Score the last so many periods.")] = 12,
    repeats: Annotated[int, typer.Option(min=1, help="Random draws of the damage.")] = 3,
    seed: Annotated[int, typer.Option(min=0)] = 0,
    target: Annotated[
        Path | None, typer.Option("--out", help="Also write the scores: .csv, .xlsx or .parquet.")
    ] = None,
) -> None:
    """Hide and corrupt part of your own returns, and score each method against the truth."""
    from ..config.loading import load_survey
    from ..config.method import METHODS
    from ..tasks.in_memory.evaluation import evaluate_returns, write_scores
    from ..tasks.ingest.reading import expand
    from ..tasks.ingest.returns import read_returns
    from ..tasks.tables.files import check_target
    from .console import out, print_notes, progress

    survey = load_survey(survey_file)
    if target:
        check_target(target, inputs=expand(files))
    with progress() as show:
        returns = read_returns(files, survey)
        scores = evaluate_returns(returns, survey, method or list(METHODS), months, repeats, seed, show)
    print_notes(returns.notes)
    tables = {_IMPUTATION: scores.imputation, _EDITING: scores.editing, _LASTING: scores.lasting}
    for heading, table in tables.items():
        out.print(f"\n{heading}\n")
        if not survey.is_short and "variable" in table:  # --out has each variable's rows
            table = table[table["variable"] == "all"]
        text = table.to_string(index=False, float_format="{:.3f}".format, na_rep="-")
        out.print(text if len(table) else "No series has so many complete returns in a row: add --months.")
    if target:
        write_scores(scores, target)
        out.print(f"\nThe scores are in {target}")
