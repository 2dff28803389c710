"""Ingest: read and check what has arrived, keep what is new, and plan the run."""
