"""The columns of the verdict's tables, and of the counts of the rules."""

import numpy as np
import pyarrow as pa

from ...engine.numerics.arrays import Ints
from ...engine.panel.spec import Spec
from .periods import period_column

CHECKS = pa.schema(
    [
        ("period", pa.date32()),
        *((name, pa.string()) for name in ("verdict", "check", "outcome", "finding", "detail")),
    ]
)
RULES = pa.schema(
    [
        ("period", pa.date32()),
        ("rule", pa.string()),
        ("hard", pa.bool_()),
        *((name, pa.int64()) for name in ("passes", "failures", "untestable")),
    ]
)
MOVEMENTS = pa.schema(
    [
        *((name, pa.string()) for name in ("level", "group", "domain")),
        ("period", pa.date32()),
        ("variable", pa.string()),
        *((name, pa.float64()) for name in ("value", "previous", "size", "expected", "lower", "upper")),
        *((name, pa.string()) for name in ("cause", "unit", "unit_group")),
        ("series", pa.int64()),
        ("change", pa.float64()),
    ]
)


def rules_table(spec: Spec, periods: range, counts: Ints) -> pa.Table:
    """From counts (period, rule, outcome)."""
    period, rule = np.nonzero(counts.any(axis=2))
    names, hard = pa.array(spec.rulebook.names, pa.string()), np.array(spec.rulebook.hard, bool)
    columns = [period_column(spec.calendar, period + periods.start), names.take(rule), hard[rule]]
    return pa.table([*columns, *counts[period, rule].T.copy()], schema=RULES)
