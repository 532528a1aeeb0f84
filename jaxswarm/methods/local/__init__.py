"""Local searches and the grid."""
