"""The commands demo, run, backfill and serve."""

import typer

app = typer.Typer()
