"""Methods that run another method."""
