"""Totals and their imputation error, from sums that add up over shards. Internal."""
