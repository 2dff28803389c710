"""What the stages take, give and carry from one period to the next. Internal."""
