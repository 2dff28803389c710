"""The commands impute and evaluate."""

import typer

app = typer.Typer()
