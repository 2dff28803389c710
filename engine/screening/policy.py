"""What is done with a return that fails, where the methods differ."""

from dataclasses import dataclass
from math import log
from typing import ClassVar, Self

from ...config.method import Edit


@dataclass(frozen=True)
class Policy:
    """The survey's `[edit]` settings over a method's defaults."""

    clips_by_default: ClassVar[bool] = False
    undoes_slips_by_default: ClassVar[bool] = False
    trusts_earlier_variables: ClassVar[bool] = False
    """When it clips, it blames each later variable that conflicts with them, and changes no sign."""
    tests_whole_return: ClassVar[bool] = False
    """A return that fails the test is suspect in all its values."""
    least_jump: ClassVar[float] = log(2)
    """In logs. A smaller jump of no known kind is learnt as it is published, as the methods'
    definitions say."""

    clip: bool
    """Move a value that breaks a bound to that bound, and do not estimate it afresh."""
    replace: bool
    """Estimate a value that fails the test, and do not merely flag it."""
    undo_slips: bool
    alpha: float

    @classmethod
    def of(cls, edit: Edit) -> Self:
        return cls(
            clip=cls.clips_by_default if edit.out_of_bounds is None else edit.out_of_bounds == "clip",
            replace=edit.incompatible == "replace",
            undo_slips=cls.undoes_slips_by_default if edit.undo_slips is None else edit.undo_slips,
            alpha=edit.alpha,
        )
