"""The imputation methods. `config.method.METHODS` registers them. Internal."""

from pkgutil import resolve_name

from ...config.method import METHODS, QUESTIONNAIRE_METHODS, Model
from ...config.survey import Survey
from ..panel.spec import Spec
from .method import Described, Fitted, Method, Published, UnitModel

__all__ = ["Described", "Fitted", "Method", "Published", "UnitModel", "method_of", "unread_settings"]


def method_of(survey: Survey | Spec) -> type[Fitted]:
    return resolve_name((METHODS if survey.is_chain else QUESTIONNAIRE_METHODS)[survey.model.method])


def unread_settings(survey: Survey) -> list[str]:
    """Notes for the operator on settings that the chosen method does not read."""
    settings = survey.model
    given = [name for name in Model.model_fields if name != "method" and name in settings.model_fields_set]
    unread = [name for name in given if name not in method_of(survey).settings]
    if not unread:
        return []
    readers = [name for name, path in METHODS.items() if set(unread) <= set(resolve_name(path).settings)]
    remedy = f' Set method = "{readers[0]}" to apply them.' if readers and survey.is_chain else ""
    return [f'[model] {", ".join(unread)}: not used by "{settings.method}".{remedy}']
