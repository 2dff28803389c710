"""Publish: add up the totals, pass the gate, commit the run, and report on it."""
