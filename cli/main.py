"""The `surveymend` command: gathers the subcommands and turns errors into exit statuses."""

import io
import sys
from typing import Annotated

import typer

from . import comparison, files, imputation, production, results, series

app = typer.Typer(
    name="surveymend", no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
)
_BY_TASK = {
    "Try it on your files": (
        production.demo,
        files.init,
        files.check,
        imputation.impute,
        imputation.evaluate,
        comparison.compare,
    ),
    "Publish each period": (production.run, production.backfill, production.serve, production.retract),
    "Review the results": (results.report, results.review, results.explain),
    "Use the store": (results.export, production.runs, production.rebuild),
    "Work with time series": (series.forecast, series.disaggregate, series.benchmark, series.reconcile),
}
for task, commands in _BY_TASK.items():
    for command in commands:
        app.command(rich_help_panel=task)(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"surveymend {version('surveymend')}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Edit and impute a repeated survey. Start with `surveymend demo`."""


def main() -> None:
    """Exit 0 when done, 2 on bad input or usage, and 1 on anything else."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a unit's name must not crash an ASCII terminal
    try:
        app()
    except Exception as error:
        from ..config.errors import InputError, SurveymendError

        if not isinstance(error, SurveymendError | OSError):
            raise
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
