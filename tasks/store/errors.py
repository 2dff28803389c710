"""Errors that may be shown outside the office."""

from ...config.errors import SurveymendError


class ShareableError(SurveymendError):
    """Its message quotes no return and names no unit, so Prefect may record it."""
