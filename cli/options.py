"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Files = Annotated[list[str], typer.Argument(metavar="FILE…", help="Files, folders or globs of returns.")]
SurveyFile = Annotated[
    str, typer.Option("--survey", help="The survey file, or a preset: `abattoirs` or `business`.")
]
StoreFolder = Annotated[Path, typer.Option("--store", metavar="DIR", help="The store's folder.")]
Workers = Annotated[int | None, typer.Option(min=1, help="How many shards to work on at once.")]
