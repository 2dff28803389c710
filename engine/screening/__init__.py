"""What is unlikely in a return: the compatibility test, unit slips and level shifts. Internal."""
