"""The command line. The commands are public; the Python names here are internal."""
