"""The `[production]` table: how the monthly runs are operated."""

from .section import Section


class Production(Section):
    pass
