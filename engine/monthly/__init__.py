"""The monthly edit and imputation, as stages over shards of series. Internal."""
