"""Benchmarking a survey's series to annual figures, of units or of totals, within its rules."""
