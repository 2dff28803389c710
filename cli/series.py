"""The commands forecast, disaggregate and benchmark."""

import typer

app = typer.Typer()
