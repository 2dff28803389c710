"""Looking at what a store has published: the review list, the report, `explain` and `export`."""
