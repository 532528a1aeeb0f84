"""What the user brings: spaces, traced and host functions, and constraints."""
