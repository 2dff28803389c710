"""The unit register: when each unit is open, its design weight, and the domains it belongs to."""

import numpy as np
import pandas as pd
import pyarrow as pa

from ...config.calendar import Calendar
from ...engine.arrays import Ints
from ...engine.panel.block import CLOSED, OPEN, UNLISTED
from .keys import KEYS

REGISTER = pa.schema([*KEYS, ("opened", pa.date32()), ("closed", pa.date32()), ("weight", pa.float64())])
"""A column of text follows for each domain."""


def entries(register: pa.Table, series: pd.DataFrame) -> Ints:
    """Each series' row in the register: its own, else its unit's row without a group, else −1."""
    listed = register.select(["unit", "group"]).to_pandas()
    index = pd.MultiIndex.from_arrays([listed["unit"], listed["group"].fillna("")])
    own, unit = (
        index.get_indexer(pd.MultiIndex.from_arrays([series["unit"], group]))
        for group in (series["group"].fillna(""), [""] * len(series))
    )
    return np.where(own >= 0, own, unit)


def register_status(register: pa.Table, series: pd.DataFrame, calendar: Calendar, periods: range) -> Ints:
    """(series, period); OPEN or CLOSED, or UNLISTED for a series whose row, if any, gives neither period."""
    rows, day = entries(register, series), calendar.first_days(periods)
    opened, closed = (
        np.append(register[name].to_numpy(), np.datetime64("NaT", "D"))[rows, None]
        for name in ("opened", "closed")
    )
    status = np.where((day < opened) | (day > closed), CLOSED, OPEN)
    return np.where(np.isnat(opened) & np.isnat(closed), UNLISTED, status).astype(np.int8)


def design_frame(register: pa.Table | None, series: pd.DataFrame) -> pd.DataFrame | None:
    """`unit`, `group`, `weight` and the domains of those `series` that the register lists."""
    if register is None:
        return None
    rows = entries(register, series)
    facts = register.drop_columns(["unit", "group", "opened", "closed"]).take(rows[rows >= 0])
    return pd.concat([series[rows >= 0].reset_index(drop=True), facts.to_pandas()], axis=1)
