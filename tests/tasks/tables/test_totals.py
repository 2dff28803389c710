from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surveymend.config.calendar import MONTHLY
from surveymend.tasks.review.counts import count
from surveymend.tasks.tables.cells import CELLS_SCHEMA
from surveymend.tasks.tables.totals import TOTALS_SCHEMA, total_sums, totals_table

REASONS = {
    "reported": ["accepted", "suspect"],
    "imputed": ["missing:pooled"],
    "corrected": ["out_of_bounds:pooled"],
    "overridden": ["override"],
    "unresolved": ["missing:no_basis"],
}
DAYS = [date(2024, 1, 1), date(2024, 2, 1)]


def random_cells(groups=("a", "b"), units=40):
    rng = np.random.default_rng(1)
    keys = [[f"u{n}" for n in range(units)], groups, DAYS, ["x", "y"]]
    cells = pd.MultiIndex.from_product(keys, names=CELLS_SCHEMA.names[:4]).to_frame(index=False)
    status = rng.choice(list(REASONS), len(cells), p=[0.65, 0.2, 0.05, 0.05, 0.05])
    value = np.where(status == "unresolved", np.nan, rng.lognormal(5, 4, len(cells)))
    estimate = np.where(np.isin(status, ["imputed", "corrected"]), value, np.nan)
    return cells.assign(
        reported=np.where(status == "imputed", np.nan, value),
        value=value,
        status=status,
        reason=[rng.choice(REASONS[name]) for name in status],
        lower=estimate / 1.3,
        upper=estimate * 1.3,
        p_value=np.nan,
        expected=value * rng.lognormal(0, 0.1, len(cells)),
        risk=0.0,
        rule=None,
        flagged=lambda cells: cells["reason"] == "suspect",
    )


def totals_of(*shards, design=None):
    tables = (pa.Table.from_pandas(shard, CELLS_SCHEMA, preserve_index=False) for shard in shards)
    return totals_table(total_sums(table, design) for table in tables)


CELLS = random_cells()
DESIGN = CELLS[["unit", "group"]].drop_duplicates().iloc[3:]
DESIGN = DESIGN.assign(weight=np.linspace(1, 9, 77), state=np.resize(["N", "S", "O'Neil"], 77))


@pytest.mark.parametrize(
    ("level", "by"),
    [("survey", []), ("group", ["group"]), ("domain", ["domain"]), ("group_domain", ["group", "domain"])],
)
def test_weighted_totals_add_up_from_the_cells(level, by):
    cells = CELLS.merge(DESIGN, how="left").fillna({"weight": 1, "state": "(none)"})
    cells = cells.assign(domain="state=" + cells["state"], value=cells["value"] * cells["weight"])
    cells = cells.assign(
        estimated=cells["value"].where(cells["lower"].notna()), got=cells["reported"].notna()
    )
    keys = [*by, "period", "variable"]
    expected = cells.groupby(keys)
    found = totals_of(CELLS, design=DESIGN).to_pandas().query("level == @level").set_index(keys).sort_index()
    assert list(found.index) == list(expected.groups)
    np.testing.assert_allclose(found["value"], expected["value"].sum(min_count=1), rtol=1e-13)
    np.testing.assert_allclose(found["imputed_share"], expected["estimated"].sum() / found["value"])
    np.testing.assert_allclose(found["response_rate"], expected["got"].mean())
    known = found.dropna(subset="value")
    assert known["value"].between(known["lower"], known["upper"]).all()


@pytest.mark.parametrize(
    ("reported", "reason", "flagged", "share"),
    [
        (15_000, "unit_slip:rescaled", True, 15_000 / 100_000),
        (1.5, "unit_slip:rescaled", True, 150 / 85_150),
        (15_000, "unit_slip:rescaled", False, 150 / 85_150),  # accepted
        (15_000, "declared_periods:share", False, 150 / 85_150),
        (1e308, "implausible:pooled", True, 1),
    ],
)
def test_the_imputed_share_counts_what_a_guess_took_away(reported, reason, flagged, share):
    cells = (
        CELLS.query("group == 'a' and variable == 'x'")
        .drop_duplicates("unit")[:2]
        .assign(
            reported=[85_000, reported],
            value=[85_000, 150],
            status=["reported", "corrected"],
            reason=["accepted", reason],
            lower=[np.nan, 140],
            upper=[np.nan, 160],
            flagged=[False, flagged],
        )
    )
    assert totals_of(cells)["imputed_share"].to_pylist() == pytest.approx([share, share])


@settings(max_examples=8)
@given(st.lists(st.integers(0, 4), min_size=40, max_size=40))
def test_no_bit_depends_on_shards_or_row_order(shard_of_unit):
    shuffled = CELLS.sample(frac=1, random_state=sum(shard_of_unit))
    shard = shuffled["unit"].map(lambda unit: shard_of_unit[int(unit[1:])])
    sharded = totals_of(*(shuffled[shard == number] for number in range(5)), design=DESIGN)
    assert sharded.equals(totals_of(CELLS, design=DESIGN))


def test_a_month_depends_on_no_other():
    both = totals_of(CELLS, design=DESIGN)
    last = totals_of(CELLS[CELLS["period"] == DAYS[1]], design=DESIGN)
    assert both.slice(both.num_rows // 2).equals(last)


@pytest.mark.parametrize("groups", [("a", "b"), (None,)])
def test_rows_with_no_domain_count_each_cell_once(groups):
    cells = random_cells(groups)
    totals = totals_of(cells).to_pandas()
    assert not totals.duplicated(["group", "domain", "period", "variable"]).any()
    assert totals.loc[totals["domain"].isna(), "value"].sum() == pytest.approx(cells["value"].sum())
    assert (totals["level"] == "survey").sum() == 4


def test_a_silent_group_has_the_same_margin_in_the_total_over_groups():
    cells = CELLS[CELLS["status"] == CELLS["group"].map({"a": "imputed", "b": "reported"})]
    totals = totals_of(cells.assign(expected=cells["value"]), design=DESIGN).to_pandas()
    totals = totals.assign(margin=totals["upper"] - totals["value"]).fillna({"domain": "all"})
    own = totals[totals["group"] == "a"].merge(
        totals[totals["group"].isna()], on=["domain", "period", "variable"]
    )
    assert set(own["level_y"]) == {"survey", "domain"}
    np.testing.assert_allclose(own["margin_x"], own["margin_y"], rtol=1e-6)


def test_a_total_of_reported_values_has_no_imputation_error():
    totals = totals_of(CELLS[CELLS["status"] == "reported"]).to_pandas()
    assert ((totals["lower"] == totals["value"]) & (totals["upper"] == totals["value"])).all()


def test_a_total_of_nothing_is_null_not_zero():
    assert totals_of(CELLS[CELLS["status"] == "unresolved"]).to_pandas()["value"].isna().all()
    assert totals_of(CELLS[:0]) == TOTALS_SCHEMA.empty_table()


def test_counts_agree_with_the_cells():
    month = MONTHLY.parse("2024-02", "")
    counts = count(totals_of(CELLS, design=DESIGN), MONTHLY, range(month, month + 1))
    cells = CELLS[CELLS["period"] == DAYS[1]]
    expected = cells["status"].value_counts().to_dict() | {"flagged": (cells["reason"] == "suspect").sum()}
    assert {row["cells"]: row["count"] for row in counts.rows()} == expected
    assert (counts.series, counts.cells) == (80, 160)
    assert counts.response_rate == pytest.approx(cells["reported"].notna().mean())
    assert counts.lines()[0] == "2024-02: 80 series, 160 values"
