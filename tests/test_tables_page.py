import re
from pathlib import Path

import pytest

from surveymend.engine.panel.reasons import STATUS_NAMES, Basis, Finding
from surveymend.tasks.review.review_list import REVIEW_SCHEMA
from surveymend.tasks.tables.cells import CELLS_SCHEMA
from surveymend.tasks.tables.totals import TOTALS_SCHEMA

PAGE = (Path(__file__).parents[1] / "docs" / "tables.md").read_text(encoding="utf-8")


def names_under(heading):
    """What the first column of the table with this heading lists."""
    table = PAGE.partition(f"\n| {heading} |")[2].partition("\n\n")[0]
    return {name for row in table.splitlines()[2:] for name in re.findall(r"`(\w+)`", row.split("|")[1])}


def test_every_status_and_reason_is_listed_and_no_other():
    assert names_under("`status`") == set(STATUS_NAMES)
    assert names_under("Finding") == {rule.name.lower() for rule in Finding}
    assert names_under("Basis") == {basis.name.lower() for basis in Basis if basis != Basis.NONE}
    assert [code.name for code in (*Finding, *Basis) if code.wording[1:] not in PAGE] == []


@pytest.mark.parametrize(
    ("table", "schema"), [("cells", CELLS_SCHEMA), ("totals", TOTALS_SCHEMA), ("review", REVIEW_SCHEMA)]
)
def test_every_column_is_described(table, schema):
    section = PAGE.partition(f"## `{table}`")[2].partition("\n## ")[0]
    assert [name for name in schema.names if f"`{name}`" not in section] == []
