"""The `[input]` table: how the files of returns are laid out."""

from .section import Section


class Input(Section):
    pass
