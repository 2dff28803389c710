"""ARIMA and VAR forecasts steered to targets (Guerrero 1988)."""

from .result import Forecast
from .series import forecast

__all__ = ["Forecast", "forecast"]
