"""The simulated demo survey. Internal."""
