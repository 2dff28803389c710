"""The pooled method: a VAR for each unit that also learns from its peers. Internal."""
