"""Plain NumPy loops, written from the papers. Each yields its population after every iteration."""
