"""Random draws, ranking and geometry, which know nothing of problems or methods."""
