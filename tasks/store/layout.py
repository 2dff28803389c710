"""The names of the store's files."""

FORMAT = 2
"""Raise it only when an older version would misread the store, and go on reading every earlier format."""

STAMP, LOCK = "store.json", ".lock"
DATABASE = "survey.duckdb"
RUNS, TABLES, REPORTS, CACHE, WORK = "runs", "tables", "reports", "cache", "work"

# Within a run's folder; each table is a subfolder of Parquet files.
RECORD, SURVEY = "run.json", "survey.toml"

REPORTED = "reported_"
"""The prefix of each variable's column in a file of returns, which keeps it apart from the keys."""
