"""The command compare."""

from pathlib import Path
from typing import Annotated

import typer


def compare(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="OLD…", help="The old system's output, laid out like the returns or the cells table."
        ),
    ],
    store: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Compare with this store's figures.")
    ] = None,
    cells: Annotated[
        Path | None, typer.Option(help="Or with this output of `impute`; needs --survey.")
    ] = None,
    survey_file: Annotated[
        str | None, typer.Option("--survey", help="The survey file behind --cells.")
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="VARIABLE=COLUMN", help="A variable's name in the old output, where it differs."
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="Write each value that differs: .xlsx, .csv or .parquet.")
    ] = None,
    totals: Annotated[
        Path | None, typer.Option(help="Write each total's difference, split by cause.")
    ] = None,
    top: Annotated[int, typer.Option(min=1, help="How many values to show.")] = 10,
) -> None:
    """Set another system's figures beside ours: the differences in totals, and the units behind them."""
    from ..config.errors import InputError
    from ..config.loading import load_survey
    from ..tasks.ingest.reading import expand
    from ..tasks.review import comparison
    from ..tasks.review.export import check_result_target
    from ..tasks.review.vintage import open_vintage
    from ..tasks.tables.files import check_target
    from ..tasks.tables.keys import groups_of
    from ..tasks.tables.writing import write_table
    from .console import print_notes, say

    if any("=" not in each for each in column or ()):
        raise InputError("--column: write it as VARIABLE=COLUMN, such as turnover=output.")
    columns = {name: its_column for name, _, its_column in (each.partition("=") for each in column or ())}
    targets = [path for path in (out, totals) if path]
    for path in targets:
        check_target(path, inputs=[*expand(files), *filter(None, [cells])])
    if store and not cells:
        with open_vintage(store) as vintage:
            for path in targets:
                check_result_target(vintage.store, path)
            survey, registers = vintage.survey, vintage.registers
            old, notes = comparison.read_old(files, survey, columns, groups_of(vintage.series))
            ours = comparison.stored_cells(vintage, old["period"].unique().tolist())
    elif cells and survey_file and not store:
        survey = load_survey(survey_file)
        ours, registers = comparison.cells_in(cells, survey)
        old, notes = comparison.read_old(files, survey, columns, groups_of(ours))
    else:
        raise InputError("Say what to compare with: --store DIR, or else --cells FILE with --survey.")
    found = comparison.compare(old, ours, survey, registers)
    print_notes([*notes, *found.notes])
    say(*comparison.comparison_lines(found, survey, top))
    for path, rows in ((out, found.cells), (totals, found.totals)):
        if path:
            write_table(comparison.as_table(rows, survey), path)
            say(f"Wrote {path}")
