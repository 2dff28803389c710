"""The commands export, review, report and explain."""

from pathlib import Path
from typing import Annotated

import typer

from .options import StoreFolder

PeriodOption = Annotated[
    str | None, typer.Option("--period", metavar="PERIOD", help="The period; the latest by default.")
]
AsOfOption = Annotated[
    int | None, typer.Option("--as-of", metavar="RUN", help="As published after this run, not the latest.")
]


def export(
    store: StoreFolder,
    out: Annotated[Path, typer.Option(help="A .parquet, .csv or .xlsx file.")],
    table: Annotated[
        str, typer.Option(help="cells, totals, review, or any other table in the store.")
    ] = "cells",
    as_of: AsOfOption = None,
    since: Annotated[
        int | None, typer.Option(metavar="RUN", help="Only what was revised after this run, with old values.")
    ] = None,
    period: Annotated[str | None, typer.Option(metavar="PERIOD", help="One period only.")] = None,
    first: Annotated[str | None, typer.Option("--from", metavar="PERIOD", help="The first period.")] = None,
    last: Annotated[str | None, typer.Option("--to", metavar="PERIOD", help="The last period.")] = None,
    wide: Annotated[
        bool, typer.Option("--wide/--long", help="A column, or a row, for each variable.")
    ] = False,
) -> None:
    """Write one of the store's tables to a file."""
    from ..config.errors import InputError
    from ..config.text import plural
    from ..tasks.review import export as exporting
    from ..tasks.store import Store

    if period and (first or last):
        raise InputError("--period names one period, and --from and --to a range. Give one or the other.")
    opened = Store.open(store)
    ends = [(period, "--period")] * 2 if period else [(first, "--from"), (last, "--to")]
    start, end = (None if text is None else opened.calendar.parse(text, flag) for text, flag in ends)
    selection = exporting.Selection(table, as_of, since, start, end, wide)
    _say(f"Wrote {plural(exporting.export(opened, selection, out), 'row')} to {out}")


def review(
    store: StoreFolder,
    period: PeriodOption = None,
    out: Annotated[
        Path | None,
        typer.Option(help="Write a page to work in (.html), or a form to fill in (.xlsx, .csv or .parquet)."),
    ] = None,
    top: Annotated[
        int | None, typer.Option(min=1, help="How many returns; by default 10 on screen and all in a file.")
    ] = None,
    as_of: AsOfOption = None,
) -> None:
    """List the returns to check, by their likely effect on the totals."""
    from ..config.text import plural
    from ..tasks.review import review_list as reviewing
    from ..tasks.review.export import check_result_target
    from ..tasks.review.page import PAGE_SUFFIXES, write_page
    from ..tasks.review.vintage import open_vintage
    from ..tasks.tables.files import TABLE_SUFFIXES

    closing = "`--out review.html` writes a page to work in, and `--out review.xlsx` a form."
    with open_vintage(store, as_of) as vintage:
        chosen = vintage.period_named(period)
        if out:
            check_result_target(vintage.store, out, (*PAGE_SUFFIXES, *TABLE_SUFFIXES))
        ranked = reviewing.review_period(vintage, chosen)
        if out and out.suffix.lower() in PAGE_SUFFIXES:
            count = plural(write_page(vintage, ranked, chosen, out, top), "return")
            closing = (
                f"Wrote {out}, with {count}. Open it in a browser, and give `run` the file that it saves."
            )
        elif out:
            closing = (
                f"Wrote {out}. Fill in action, new_value, who and why, and give it to `run` as --overrides."
            )
            form = reviewing.review_table(ranked, vintage.calendar, chosen, top)
            reviewing.write_review(iter([form]), vintage.calendar, out)
        _say(*reviewing.review_lines(ranked, vintage.survey_of(chosen), chosen, top or 10), "", closing)


def report(
    store: StoreFolder,
    period: PeriodOption = None,
    out: Annotated[Path, typer.Option(help="An .html file.")] = Path("report.html"),
    as_of: AsOfOption = None,
) -> None:
    """Write a period's report as one HTML file."""
    from ..tasks.review.export import check_result_target
    from ..tasks.review.report import write_report
    from ..tasks.store import Store

    opened = Store.open(store)
    check_result_target(opened, out, (".html", ".htm"))
    chosen = None if period is None else opened.calendar.parse(period, "--period")
    verdict = write_report(opened, chosen, out, as_of)
    _say(f"{verdict}.", f"Wrote {out}")


def explain(
    store: StoreFolder,
    unit: Annotated[str, typer.Option(help="The unit's code, as in the cells table.")],
    period: PeriodOption = None,
    group: Annotated[str | None, typer.Option(help="One of its groups; all by default.")] = None,
    out: Annotated[Path | None, typer.Option(help="Draw the plot: a .png, .svg or .pdf file.")] = None,
    as_of: AsOfOption = None,
) -> None:
    """Say what one unit reported in a period, what was expected, and what was published and why."""
    from ..tasks.review import explain as explaining
    from ..tasks.review.export import check_result_target
    from ..tasks.review.vintage import open_vintage

    with open_vintage(store, as_of) as vintage:
        chosen = vintage.period_named(period)
        explanations = explaining.explain(vintage, unit, chosen, group)
        if out:
            from ..tasks.review.explain_plot import plot_explanations
            from ..tasks.review.plot_style import PLOT_SUFFIXES

            check_result_target(vintage.store, out, PLOT_SUFFIXES)
            plot_explanations(explanations, vintage.survey_of(chosen), chosen, out)
    for explanation in explanations:
        _say(explanation.title, "=" * len(explanation.title), *explanation.lines, "")
    _say(f"Wrote {out}" if out else "`--out plot.png` draws the unit's history.")


def _say(*lines: str) -> None:
    from .console import say

    say(*lines)
