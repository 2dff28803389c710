"""The restriction formula, scales, Student's t and array helpers. Internal."""
