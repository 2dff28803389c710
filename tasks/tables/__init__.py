"""The project's tables in memory, and writing them to files."""
