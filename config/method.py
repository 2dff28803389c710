"""The `[edit]` and `[model]` tables: the settings that change the numbers."""

from typing import Literal, Self, get_args

from pydantic import Field, model_validator

from .months import parse_month
from .section import Section

Method = Literal["pooled", "paper", "carry-forward", "ratio-of-means", "year-ago"]
METHODS: tuple[Method, ...] = get_args(Method)


class Edit(Section):
    out_of_bounds: Literal["impute", "clip"] | None = None
    """Unset: `clip` under the paper method, else `impute`."""
    incompatible: Literal["flag", "replace"] = "flag"
    alpha: float = Field(default=0.01, gt=0, lt=1)
    undo_slips: bool | None = None
    """Unset: on under the pooled method only."""
    close_after: int = Field(default=6, ge=1)
    """Silent months that are imputed before a unit that no register lists counts as closed."""


class Intervention(Section):
    """A dummy variable that is 1 from `from` to `to`, or from then on when `to` is unset."""

    name: str
    first: str = Field(alias="from")
    last: str | None = Field(default=None, alias="to")

    @property
    def months(self) -> range:
        last = self.last or "2999-12"
        return range(parse_month(self.first, "from"), parse_month(last, "to") + 1)

    @model_validator(mode="after")
    def _check_months(self) -> Self:
        if not self.months:
            raise ValueError(f'"to" ({self.last}) is before "from" ({self.first}). Swap them.')
        return self


class Model(Section):
    """`order`, `seasonal` and `interventions` shape the paper method's VAR."""

    method: Method = "pooled"
    order: int = Field(default=3, ge=1, le=12)
    seasonal: bool = True
    interventions: tuple[Intervention, ...] = ()

    @property
    def remarks(self) -> list[str]:
        """Notes for the operator on settings that the chosen method does not read."""
        unread = [name for name in ("order", "seasonal", "interventions") if name in self.model_fields_set]
        if self.method == "paper" or not unread:
            return []
        return [
            f'[model] {", ".join(unread)}: not used by "{self.method}". Set method = "paper" to apply them.'
        ]
