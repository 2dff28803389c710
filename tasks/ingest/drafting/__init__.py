"""`surveymend init`: a survey file drafted from files of returns."""

from .draft import draft_survey
from .roles import Roles

__all__ = ["Roles", "draft_survey"]
