"""Prefect flows. Internal."""
