"""What is made of a study's cells: statistics, tests and formats."""
