"""The imputation methods. `config.method.METHODS` registers them. Internal."""

from pkgutil import resolve_name

from ...config.method import METHODS, Model
from ...config.survey import Survey
from ..panel.spec import Spec
from .method import Method, Published, UnitModel

__all__ = ["Method", "Published", "UnitModel", "method_of", "unread_settings"]


def method_of(survey: Survey | Spec) -> type[Method]:
    return resolve_name(METHODS[survey.model.method])


def unread_settings(survey: Survey) -> list[str]:
    """Notes for the operator on settings that the chosen method does not read."""
    settings, method, notes = survey.model, method_of(survey), []
    given = [name for name in Model.model_fields if name != "method" and name in settings.model_fields_set]
    if unread := [name for name in given if name not in method.settings]:
        readers = [name for name in METHODS if {*unread} <= {*method_of(survey.with_method(name)).settings}]
        remedy = f' Set method = "{readers[0]}" to apply them.' if readers else ""
        notes.append(f'[model] {", ".join(unread)}: not used by "{settings.method}".{remedy}')
    if settings.size and not (settings.construction or method.follows_a_library):
        notes.append("[model] size: not used, as no values are constructed. Add construction = true.")
    if (
        unused := [name for name in survey.auxiliaries if name != settings.size]
    ) and not method.reads_auxiliaries:
        notes.append(f'Auxiliary variables that "{settings.method}" does not use: {", ".join(unused)}.')
    return notes
