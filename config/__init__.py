"""The survey definition. Only the names in `__all__` are public."""

from .errors import InputError, SurveymendError
from .loading import load_survey
from .survey import Survey

__all__ = ["InputError", "Survey", "SurveymendError", "load_survey"]
