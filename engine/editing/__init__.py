"""Hard edits, transforms and error localization. Internal."""
