"""The unit register: when each unit is open, its design weight, and the domains it belongs to."""

import numpy as np
import pandas as pd
import pyarrow as pa

from ..engine.arrays import Ints


def entries(register: pa.Table, series: pd.DataFrame) -> Ints:
    """Each series' row in the register: its own, else its unit's row without a group, else −1."""
    listed = register.select(["unit", "group"]).to_pandas()
    index = pd.MultiIndex.from_arrays([listed["unit"], listed["group"].fillna("")])
    own, unit = (
        index.get_indexer(pd.MultiIndex.from_arrays([series["unit"], group]))
        for group in (series["group"].fillna(""), [""] * len(series))
    )
    return np.where(own >= 0, own, unit)


def design_frame(register: pa.Table | None, series: pd.DataFrame) -> pd.DataFrame | None:
    """`unit`, `group`, `weight` and the domains of those `series` that the register lists."""
    if register is None:
        return None
    rows = entries(register, series)
    facts = register.drop_columns(["unit", "group", "opened", "closed"]).take(rows[rows >= 0])
    return pd.concat([series[rows >= 0].reset_index(drop=True), facts.to_pandas()], axis=1)
