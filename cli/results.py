"""The commands export, review, report and explain."""

import typer

app = typer.Typer()
