"""Guesses: the corrections of reported values that the method chose, and that nobody asked for.

Every `corrected` cell is one, unless its reason says that the respondent or an analyst caused the change. So
a new kind of correction is a guess without being listed anywhere.
"""

import numpy as np
import pyarrow as pa

from ...engine.numerics.arrays import Mask
from ...engine.panel.reasons import Basis, Finding

_ASKED_FOR = (Finding.SET_ASIDE, Finding.DECLARED_PERIODS)
_OF_A_GAP = (Finding.MISSING, Finding.AFTER_SUDDEN_ZEROS, Finding.AUXILIARY_FAR_OFF, Finding.DEFAULT_LINK)
"""A reported value has one of these only if an analyst has set it aside."""


def is_guess(cells: pa.Table) -> Mask:
    """Of rows of the cells table, whether or not an analyst has accepted them since."""
    corrected = (cells["status"].to_pandas() == "corrected").to_numpy()
    reasons = cells["reason"].filter(corrected).to_pandas()
    guessed = corrected.copy()
    guessed[corrected] = reasons.isin([code for code in reasons.unique() if _is_chosen(code)])
    return guessed


def is_undecided_guess(cells: pa.Table) -> Mask:
    """An acceptance clears both the flag and the risk. Any other decision leaves no guess."""
    is_accepted = ~cells["flagged"].to_numpy() & (np.nan_to_num(cells["risk"].to_numpy()) == 0)
    return is_guess(cells) & ~is_accepted


def _is_chosen(reason: str) -> bool:
    finding_name, _, basis_name = reason.upper().partition(":")
    finding = Finding[finding_name]
    if basis_name == Basis.SHARE.name:  # a declared share keeps any finding that was made on it
        return finding is Finding.SEVERAL_PERIODS
    return finding not in (*_ASKED_FOR, *_OF_A_GAP)
