"""The stages of a run, and all file I/O. Only the names in `__all__` are public."""
