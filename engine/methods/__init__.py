"""The imputation methods. `config.method.METHODS` registers them. Internal."""

from pkgutil import resolve_name

from ...config.method import METHODS, Model
from .method import Method, Published, UnitModel

__all__ = ["Method", "Published", "UnitModel", "method_of", "unread_settings"]


def method_of(settings: Model) -> type[Method]:
    return resolve_name(METHODS[settings.method])


def unread_settings(settings: Model) -> list[str]:
    """Notes for the operator on settings that the chosen method does not read."""
    given = [name for name in Model.model_fields if name != "method" and name in settings.model_fields_set]
    unread = [name for name in given if name not in method_of(settings).settings]
    if not unread:
        return []
    readers = [name for name, path in METHODS.items() if set(unread) <= set(resolve_name(path).settings)]
    remedy = f' Set method = "{readers[0]}" to apply them.' if readers else ""
    return [f'[model] {", ".join(unread)}: not used by "{settings.method}".{remedy}']
