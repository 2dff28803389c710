"""Whether some values keep linear rules, for the check of a survey file and for error localization. Internal.

No tolerance here is absolute, so no answer depends on the units of measure.
"""
