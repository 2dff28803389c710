"""The recursion over periods that screens and completes the returns. Internal."""
