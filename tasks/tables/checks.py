"""The columns of the verdict's tables."""

import pyarrow as pa

CHECKS = pa.schema(
    [
        ("period", pa.date32()),
        *((name, pa.string()) for name in ("verdict", "check", "outcome", "finding", "detail")),
    ]
)
MOVEMENTS = pa.schema(
    [
        *((name, pa.string()) for name in ("level", "group", "domain")),
        ("period", pa.date32()),
        ("variable", pa.string()),
        *((name, pa.float64()) for name in ("value", "previous", "expected", "lower", "upper")),
        *((name, pa.string()) for name in ("cause", "unit", "unit_group")),
        ("series", pa.int64()),
        ("change", pa.float64()),
    ]
)
