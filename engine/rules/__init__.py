"""What must hold in a return, and which values to blame when it does not. Internal."""
