"""Totals, their imputation error, and what an analyst should check first. Internal."""
