"""Notes for the operator on findings that involve another series than the cell's own."""

import pandas as pd
import pyarrow as pa

from ...config.calendar import Calendar
from ...engine.panel.reasons import REASON_CODES, Finding
from ..tables.naming import series_name, some_of
from ..tables.periods import period_numbers

_FINDINGS = (Finding.CHANGED_GROUP, Finding.LIKELY_RECODE)
POINTED_OUT = [code for code in REASON_CODES if Finding[code.partition(":")[0].upper()] in _FINDINGS]


def cells_to_point_out(cells: pa.Table) -> pa.Table:
    flagged = cells.filter(cells["flagged"]).select(["unit", "group", "period", "status", "reason"])
    return flagged.filter(flagged["reason"].to_pandas().isin(POINTED_OUT).to_numpy())


def notes_on_cells(cells: pa.Table, calendar: Calendar) -> list[str]:
    """The latest are named first."""
    rows = cells.to_pandas().assign(period=period_numbers(calendar, cells["period"]) if len(cells) else 0)
    rows["name"] = [f'"{series_name(*key)}"' for key in zip(rows["unit"], rows["group"], strict=True)]
    rows = rows.sort_values(["period", "name"], ascending=[False, True])
    moved, recoded = (
        rows[rows["reason"].str.startswith(finding.name.lower())].drop_duplicates(["name", "period"])
        for finding in _FINDINGS
    )
    notes = []
    if len(moved):
        examples = [f"{name} in {calendar.label(period)}" for name, period in _named(moved)]
        notes.append(
            f"Units that go on in another group, and are no longer imputed in the old: {some_of(examples)}."
        )
    if len(recoded):
        first = recoded.drop_duplicates("name", keep="last")
        examples = [
            f"{name} {'stopped' if status == 'imputed' else 'began'} in {calendar.label(period)}"
            for (name, period), status in zip(_named(first), first["status"], strict=True)
        ]
        notes.append(
            f"Likely recodes, which count a unit twice: {some_of(examples)}. "
            "If so, close the old series in the register, and name its successor."
        )
    return notes


def _named(rows: pd.DataFrame) -> list[tuple[str, int]]:
    return list(zip(rows["name"], rows["period"], strict=True))
