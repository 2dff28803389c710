"""The names and columns of the store's files."""

import pyarrow as pa

FORMAT = 1
"""Raise it only when an older version would misread the store, and go on reading every earlier format."""

STAMP, LOCK = "store.json", ".lock"
DATABASE = "survey.duckdb"
RUNS, TABLES, REPORTS, CACHE, WORK = "runs", "tables", "reports", "cache", "work"

# Within a run's folder; each table is a subfolder of Parquet files.
RECORD, SURVEY = "run.json", "survey.toml"

KEYS = pa.schema([("unit", pa.string()), ("group", pa.string())])
REPORTED = "reported_"
"""The prefix of each variable's column in a file of returns, which keeps it apart from the keys."""
OVERRIDES = pa.schema(
    [
        *KEYS,
        ("period", pa.date32()),
        ("variable", pa.string()),
        ("action", pa.string()),
        ("value", pa.float64()),
        ("who", pa.string()),
        ("why", pa.string()),
        ("file", pa.string()),
        ("run", pa.int32()),
    ]
)
REGISTER = pa.schema([*KEYS, ("opened", pa.date32()), ("closed", pa.date32()), ("weight", pa.float64())])
"""A column of text follows for each domain."""
